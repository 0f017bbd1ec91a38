// Key 0 is unused until the program makes it, and the program can have every key, by either interface.
// expect: clean
// modes: glibc fast check guard
// case: c11
// args: c11
#include "process.h"

#include <errno.h>
#include <limits.h>
#include <threads.h>

static void *finds_no_value(void *keys) {
    exercise_heap();
    for (pthread_key_t key = 0; key < (uintptr_t)keys; key++) {
        CHECK(pthread_getspecific(key) == NULL);
    }
    return NULL;
}

int main(int argc, char **argv) {
    (void)argv;
    join(start_thread(finds_no_value, (void *)1));
    CHECK(pthread_setspecific(0, "") == EINVAL);

    pthread_key_t key;
    for (unsigned i = 0; i < PTHREAD_KEYS_MAX; i++) {
        CHECK(argc > 1 ? tss_create(&key, NULL) == thrd_success : pthread_key_create(&key, NULL) == 0);
        CHECK(i > 16 || key == i);
    }
    CHECK(pthread_key_create(&key, NULL) == EAGAIN);
    finds_no_value((void *)PTHREAD_KEYS_MAX);
    for (int i = 0; i < 20; i++) {
        join(start_thread(finds_no_value, (void *)PTHREAD_KEYS_MAX));
    }
    return 0;
}
