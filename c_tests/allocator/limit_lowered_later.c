// The program lowers its own address-space limit, then starts threads and allocates.
// expect: clean
// modes: glibc fast check guard
#include "process.h"

#include <sys/resource.h>

static void *work(void *unused) {
    exercise_heap();
    return unused;
}

int main(void) {
    exercise_heap();
    struct rlimit limit = {200 * MIB, 200 * MIB};
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
    pthread_t threads[] = {start_thread(work, NULL), start_thread(work, NULL)};
    join(threads[0]);
    join(threads[1]);
    free(filled(1, 20 * MIB));
    return 0;
}
