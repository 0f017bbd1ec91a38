// Only the kernel has the pointers: as epoll data, as a timer's value and as a signal stack.
// expect: leak bytes=1
// valgrind: it does not ask the kernel
#include "lib/leaks.h"
#include <sys/epoll.h>
#include <time.h>

static volatile pid_t sleeper;

static void set_signal_stack(void) {
    stack_t stack = {.ss_sp = malloc(1 << 16), .ss_size = 1 << 16};
    CHECK(sigaltstack(&stack, NULL) == 0);
    explicit_bzero(&stack, sizeof stack);
}

static void *sleep_with_signal_stack(void *unused) {
    set_signal_stack();
    sleeper = gettid();
    pause();
    return unused;
}

int main(void) {
    int ends[2];
    void **connection = malloc(24);
    *connection = malloc(25);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = connection};
    CHECK(pipe(ends) == 0 && epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, ends[0], &event) == 0);

    timer_t timer;
    struct sigevent expiry = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGALRM};
    expiry.sigev_value.sival_ptr = malloc(26);
    CHECK(timer_create(CLOCK_MONOTONIC, &expiry, &timer) == 0);

    set_signal_stack();
    start_thread(sleep_with_signal_stack, NULL);
    await_thread(&sleeper, 'S');
    lose(1); // @allocated
    return 0;
}
