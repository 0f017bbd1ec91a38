// Registers fork handlers that allocate.
#include "../process.h"

int handler_calls;

static void handler(void) {
    exercise_heap();
    handler_calls++;
}

__attribute__((constructor)) static void start(void) {
    CHECK(pthread_atfork(handler, handler, handler) == 0);
}
