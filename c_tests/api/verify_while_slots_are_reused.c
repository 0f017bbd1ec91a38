// Threads free and reuse one slot, from one place, while the heap is verified.
// expect: clean
// modes: check
// options: quarantine=0:guard_budget=0
// valgrind: it has no heapward_verify
#include "../allocator/process.h"

extern void heapward_verify(void) __attribute__((weak));
static volatile int is_done;

static void *churn(void *unused) {
    while (!is_done) {
        free(hide(malloc(40)));
    }
    return unused;
}

int main(void) {
    pthread_t thread = start_thread(churn, NULL);
    for (int i = 0; i < 200000; i++) {
        heapward_verify();
    }
    is_done = 1;
    join(thread);
    return 0;
}
