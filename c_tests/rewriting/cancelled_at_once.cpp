// Threads are cancelled in the middle of a loop, and their destructors run.
// expect: heap-overflow size=5
// modes: glibc check
// options: default
// options: scan_requests=0
// flags: -pthread
// valgrind: its threads take turns too slowly for this
#include "test.h"
#include "lib/stray.h"
#include <atomic>
#include <pthread.h>

static std::atomic<int> started, destroyed;

struct Guard {
    ~Guard() { destroyed++; }
};

NOINLINE static void spin(volatile unsigned char *bytes) {
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, nullptr);
    started++;
    for (unsigned sum = 0;; sum++)
        sum += bytes[sum % 64];
}

static void *work(void *bytes) {
    Guard guard;
    hide(&spin)((unsigned char *)bytes);
    return nullptr;
}

int main() {
    unsigned char *bytes = (unsigned char *)malloc(64);
    for (int round = 1; round <= 12; round++) {
        // With the canary's byte, the thread is mostly in the library.
        memset(bytes, round % 2 ? 1 : 0xf7, 64);
        pthread_t thread;
        void *result;
        CHECK(pthread_create(&thread, nullptr, work, bytes) == 0);
        while (started != round)
            usleep(100);
        CHECK(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0);
        CHECK(result == PTHREAD_CANCELED && destroyed == round);
    }
    free(bytes);
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
