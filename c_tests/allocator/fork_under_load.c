// The program forks while other threads are inside the allocator. Each child can allocate, free what those
// threads made, and start threads.
// expect: clean
// modes: glibc fast check guard
// valgrind: it calls what the vanished threads held in their registers lost
#include "process.h"

enum { THREADS = 3, SLOTS = 64, FORKS = 60 };
static void *shared[SLOTS];
static _Atomic int done;

static void *swap(int slot, void *block) {
    return __atomic_exchange_n(&shared[slot], block, __ATOMIC_ACQ_REL);
}

static void *load(void *seed) {
    unsigned random = (uintptr_t)seed;
    while (!done) {
        size_t size = (size_t)8 << rand_r(&random) % 19;
        free(swap(rand_r(&random) % SLOTS, malloc(size)));
    }
    return NULL;
}

static void *take_over(void *unused) {
    for (int slot = 0; slot < SLOTS; slot++) {
        free(swap(slot, NULL));
    }
    exercise_heap();
    return unused;
}

int main(void) {
    pthread_t threads[THREADS];
    for (intptr_t i = 0; i < THREADS; i++) {
        threads[i] = start_thread(load, (void *)i);
    }
    for (int i = 0; i < FORKS; i++) {
        pid_t child = fork();
        if (child == 0) {
            exercise_heap();
            join(start_thread(take_over, NULL));
            exit(0);
        }
        await_success(child);
    }
    done = 1;
    for (int i = 0; i < THREADS; i++) {
        join(threads[i]);
    }
    take_over(NULL);
    return 0;
}
