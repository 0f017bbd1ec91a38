// A timer's handler switches between two threads of the program's own, by exchanging their registers.
// expect: heap-overflow size=5
// modes: glibc check
// flags: -mgeneral-regs-only
// valgrind: its timer is too coarse for this
#include "test.h"
#include "lib/stray.h"
#include <signal.h>
#include <sys/time.h>

static gregset_t waiting;
static volatile int switches, is_done;
static volatile long rounds[2];
static _Alignas(16) char stack[1 << 16];

NOINLINE static long plus(const long *number, long total) { return total + *number; }

NOINLINE static void work(int self) {
    static const long numbers[4] = {1, 2, 3, 4};
    do {
        const long *at = hide(&numbers[0]);
        CHECK(plus(at + 3, plus(at + 2, at[0] < at[1] ? at[1] : at[0])) == 9);
        rounds[self]++;
    } while (self == 1 || !is_done);
}

static void on_timer(int signal, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    if (is_done || signal != info->si_signo)
        return;
    if (switches == 0) {
        memcpy(waiting, registers, sizeof waiting);
        waiting[REG_RIP] = (greg_t)work, waiting[REG_RDI] = 1, waiting[REG_RSP] = (greg_t)(stack + sizeof stack - 8);
    }
    for (int i = 0; i <= REG_EFL; i++) {
        greg_t running = registers[i];
        registers[i] = waiting[i], waiting[i] = running;
    }
    is_done = ++switches == 4000;
}

int main(void) {
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_sigaction = on_timer, .sa_flags = SA_SIGINFO}, NULL) == 0);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 50}, {0, 1000}}, NULL);
    work(0);
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    CHECK(rounds[0] > 0 && rounds[1] > 0);
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
