// Workers build results in turn and then wait, and the main thread frees each result. The memory of
// one must serve the next, though its owner never calls the allocator again.
// expect: clean
// modes: fast check
// valgrind: its own memory breaks the program's bound on RSS
// flags: -pthread
#include "process.h"

#include <semaphore.h>

enum { WORKERS = 6, BLOCKS = 200000, SIZE = 200 };

static void *result[BLOCKS];
static sem_t built, released;

static void *work(void *unused) {
    for (int i = 0; i < BLOCKS; i++) {
        result[i] = filled(1, SIZE);
    }
    sem_post(&built);
    sem_wait(&released);
    return unused;
}

int main(void) {
    pthread_t workers[WORKERS];
    CHECK(sem_init(&built, 0, 0) == 0 && sem_init(&released, 0, 0) == 0);
    for (int worker = 0; worker < WORKERS; worker++) {
        workers[worker] = start_thread(work, NULL);
        sem_wait(&built);
        for (int i = 0; i < BLOCKS; i++) {
            free(result[i]);
        }
    }
    CHECK(resident_bytes() < 5L * BLOCKS * SIZE / 2);
    for (int worker = 0; worker < WORKERS; worker++) {
        sem_post(&released);
    }
    for (int worker = 0; worker < WORKERS; worker++) {
        join(workers[worker]);
    }
    return 0;
}
