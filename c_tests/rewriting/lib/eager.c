// A plugin whose constructor starts a thread, and with STRAY set has a bug.
#include "test.h"
#include "stray.h"
#include <pthread.h>

static pthread_t thread;

static void *count(void *counter) {
    for (int i = 0; i < 1000; i++)
        ++*(volatile int *)counter;
    return counter;
}

__attribute__((constructor)) static void start(void) {
    CHECK(pthread_create(&thread, NULL, count, calloc(1, sizeof(int))) == 0);
    if (getenv("STRAY"))
        READ_PAST_A_BLOCK(); // @detected
}

int finish(void) {
    void *counter;
    CHECK(pthread_join(thread, &counter) == 0);
    int counted = *(int *)counter;
    free(counter);
    return counted;
}
