// A thread's first heap call is made by its vfork child, which has another id. Later threads get blocks of their own.
// expect: clean
// modes: glibc fast check
// options: guard_budget=0:quarantine=0
// valgrind: it turns vfork into fork
#include "process.h"

#include <semaphore.h>

enum { OTHERS = 12, SIZE = 48 };
static sem_t done, may_end;
static void *in_spawners_cache;

static void *spawner(void *unused) {
    pid_t child = vfork();
    if (child == 0) {
        free(hide(malloc(SIZE)));
        _exit(0);
    }
    await_success(child);
    free(in_spawners_cache = hide(malloc(SIZE)));
    sem_post(&done);
    sem_wait(&may_end);
    return unused;
}

static void *other(void *unused) {
    void *block = hide(malloc(SIZE));
    CHECK(block != in_spawners_cache);
    sem_post(&done);
    sem_wait(&may_end);
    free(block);
    return unused;
}

int main(void) {
    pthread_t threads[1 + OTHERS];
    CHECK(sem_init(&done, 0, 0) == 0 && sem_init(&may_end, 0, 0) == 0);
    for (int i = 0; i <= OTHERS; i++) {
        threads[i] = start_thread(i == 0 ? spawner : other, NULL);
        sem_wait(&done);
    }
    for (int i = 0; i <= OTHERS; i++) {
        sem_post(&may_end);
    }
    for (int i = 0; i <= OTHERS; i++) {
        join(threads[i]);
    }
    return 0;
}
