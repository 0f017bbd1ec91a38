// A profiler's handler can walk the stack from wherever the timer finds the program.
// expect: heap-overflow size=5
// modes: glibc check
// valgrind: its timer is too coarse for this
#include "test.h"
#include "lib/stray.h"
#include <execinfo.h>
#include <signal.h>
#include <sys/time.h>

static void *volatile landmark;
static volatile int samples, lost;

static void on_timer(int signal) {
    void *frames[32];
    int count = backtrace(frames, 32), found = signal == 0;
    while (count-- > 0)
        found |= frames[count] == landmark;
    if (landmark)
        samples++, lost += !found;
}

NOINLINE static long sum(const long *numbers, int count) {
    long total = 0;
    for (int i = 0; i < count; i++)
        total += hide(numbers)[i];
    return total;
}

NOINLINE static void work(long *numbers) {
    landmark = __builtin_return_address(0);
    while (samples < 2000)
        CHECK(sum(numbers, 64) == 32 * 0xf7);
    landmark = NULL;
}

int main(void) {
    long *numbers = calloc(64, sizeof *numbers);
    for (int i = 0; i < 32; i++)
        numbers[i] = 0xf7;
    on_timer(0);
    CHECK(signal(SIGALRM, on_timer) == SIG_DFL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
    work(numbers);
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    CHECK(lost == 0);
    free(numbers);
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
