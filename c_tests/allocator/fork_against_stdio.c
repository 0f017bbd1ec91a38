// One thread allocates while it holds a stream's lock, a second waits for that stream while it holds the list of
// streams, and a third forks, which needs the list too. Taking the heap's locks before the list's would deadlock.
// expect: clean
// modes: glibc fast check guard
#include "process.h"

static FILE *stream;
static _Atomic int done;

static void *allocate_under_lock(void *unused) {
    while (!done) {
        flockfile(stream);
        free(hide(malloc(600 * KIB)));
        free(hide(malloc(40 * MIB)));
        funlockfile(stream);
        usleep(10);
    }
    return unused;
}

static void *flush_all(void *unused) {
    while (!done) {
        fflush(NULL);
        usleep(10);
    }
    return unused;
}

int main(void) {
    stream = fopen("/dev/null", "w");
    CHECK(stream != NULL);
    pthread_t threads[] = {start_thread(allocate_under_lock, NULL), start_thread(flush_all, NULL)};
    for (int i = 0; i < 200; i++) {
        pid_t child = fork();
        if (child == 0) {
            // The list's lock must be free in the child.
            CHECK(fclose(fopen("/dev/null", "r")) == 0);
            _exit(0);
        }
        await_success(child);
    }
    done = 1;
    join(threads[0]);
    join(threads[1]);
    return fclose(stream);
}
