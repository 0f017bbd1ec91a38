// A waiting thread has a signal stack of the classic minimum size, above a page that faults. The scan does not use it.
// expect: clean
// valgrind: it wants a larger one
#include "../allocator/process.h"

#include <semaphore.h>
#include <signal.h>
#include <sys/mman.h>

static sem_t is_ready;

static void *wait_for_good(void *unused) {
    char *pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(pages, 4096, PROT_NONE) == 0);
    CHECK(sigaltstack(&(stack_t){.ss_sp = pages + 4096, .ss_size = 2048}, NULL) == 0);
    sem_post(&is_ready);
    pause();
    return unused;
}

int main(void) {
    CHECK(sem_init(&is_ready, 0, 0) == 0);
    start_thread(wait_for_good, NULL);
    sem_wait(&is_ready);
    return 0;
}
