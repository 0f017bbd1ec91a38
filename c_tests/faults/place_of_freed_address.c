// An invalid free says which thread's stack the address is on.
// flags: -pthread
// args: worker
// expect: invalid-free message~"stack of thread 2"
// case: of_main
// args: main
// expect: invalid-free message~"stack of thread 1"
#include "test.h"

#include <pthread.h>

static pthread_barrier_t turn;
static void *volatile published;

static void release(void *address) {
    free(address); // @detected
    keep_frame();
}

static void *work(void *of_main) {
    long local[2];
    free(hide(malloc(1)));
    release(of_main);
    published = of_main ? NULL : local;
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    return NULL;
}

int main(int count, char **arguments) {
    long local[2];
    pthread_t worker;
    CHECK(count == 2 && pthread_barrier_init(&turn, NULL, 2) == 0);
    CHECK(pthread_create(&worker, NULL, work, *arguments[1] == 'm' ? local : NULL) == 0);
    pthread_barrier_wait(&turn);
    release(published);
    pthread_barrier_wait(&turn);
    return pthread_join(worker, NULL);
}
