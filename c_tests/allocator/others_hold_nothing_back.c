// Memory that crossed between threads goes back to the system: when its owners have finished, and when the thread
// that freed it, in no order, has gone idle.
// expect: clean
// modes: fast
// valgrind: its own memory counts as resident
#include "process.h"

#include <malloc.h>

enum { THREADS = 200, EACH = 240, BLOCKS = 400000 };

static void *blocks[BLOCKS];
static pthread_barrier_t barrier;

static void *make_some(void *first) {
    for (int i = 0; i < EACH; i++) {
        ((void **)first)[i] = filled(1, 1024 - i / 30 * 64);
    }
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void free_first(int count) {
    for (int i = 0; i < count; i++) {
        free(blocks[i]);
    }
}

static void *free_all_and_wait(void *unused) {
    free_first(BLOCKS);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return unused;
}

static void owners_have_finished(void) {
    pthread_t threads[THREADS];
    pthread_barrier_init(&barrier, NULL, THREADS);
    for (int i = 0; i < THREADS; i++) {
        threads[i] = start_thread(make_some, blocks + i * EACH);
    }
    for (int i = 0; i < THREADS; i++) {
        join(threads[i]);
    }
    free_first(THREADS * EACH);
    // A thread that needs slabs looks through those of the finished threads.
    for (int i = 0; i < BLOCKS / 4; i++) {
        blocks[i] = filled(1, 48);
    }
    free_first(BLOCKS / 4);
    malloc_trim(0);
    CHECK(resident_bytes() < 25 * MIB);
}

static void freeing_thread_is_idle(void) {
    for (long i = 0; i < BLOCKS; i++) {
        blocks[i * 7919 % BLOCKS] = filled(1, 1 + i * 37 % (i % 4 ? 256 : 1024));
    }
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = start_thread(free_all_and_wait, NULL);
    pthread_barrier_wait(&barrier);
    malloc_trim(0);
    CHECK(resident_bytes() < 25 * MIB);
    pthread_barrier_wait(&barrier);
    join(thread);
}

int main(void) {
    owners_have_finished();
    freeing_thread_is_idle();
    return 0;
}
