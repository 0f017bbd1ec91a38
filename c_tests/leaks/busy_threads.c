// Threads are stopped at any point of malloc, realloc and free, and while they start others.
// expect: clean
// options: default
// options: guard_budget=0
#include "lib/leaks.h"
#include <heapward.h>

static void *release(void *block) {
    free(block);
    return malloc(40);
}

static void *churn(void *unused) {
    for (size_t i = 0;; i++) {
        void **block = malloc(8 + i % 3000);
        *block = malloc(i % 100);
        block = realloc(hide(block), 8 + i * 7 % 9000);
        free(*hide(block));
        free(block);
    }
    return unused;
}

static void *breed(void *unused) {
    for (void *result;; free(result))
        pthread_join(start_thread(release, malloc(30)), &result);
    return unused;
}

int main(void) {
    start_thread(churn, NULL);
    start_thread(churn, NULL);
    start_thread(breed, NULL);
    for (int i = 0; i < 100; i++) {
        usleep(300);
        CHECK(heapward_check_leaks() == 0);
    }
    return 0;
}
