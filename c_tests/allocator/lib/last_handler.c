// Registers a prepare handler before heapward does, so that it runs while the heap is paused.
#include "../process.h"

void (*last_before_fork)(void);

static void prepare(void) {
    last_before_fork();
}

__attribute__((constructor)) static void start(void) {
    CHECK(pthread_atfork(prepare, NULL, NULL) == 0);
}
