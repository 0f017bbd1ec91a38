// libc starts threads of its own for timers, without going through the exported `pthread_create`.
// expect: clean
// modes: glibc fast check
// valgrind: its own memory counts as resident
#include "process.h"

#include <semaphore.h>
#include <signal.h>
#include <time.h>

static sem_t fired;

static void on_timer(union sigval unused) {
    (void)unused;
    for (size_t size = 16; size < 5000; size *= 2) {
        free(filled(1, size));
    }
    sem_post(&fired);
}

static void fire(timer_t timer, int times) {
    for (int i = 0; i < times; i++) {
        struct itimerspec soon = {.it_value.tv_nsec = 1};
        CHECK(timer_settime(timer, 0, &soon, NULL) == 0 && sem_wait(&fired) == 0);
    }
}

int main(void) {
    sem_init(&fired, 0, 0);
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_timer};
    timer_t timer;
    CHECK(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    fire(timer, 1500);
    long before = resident_bytes();
    fire(timer, 1500);
    CHECK(resident_bytes() - before < 4 * MIB);
    CHECK(timer_delete(timer) == 0);
    return 0;
}
