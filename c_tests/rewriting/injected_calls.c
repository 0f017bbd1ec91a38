// A timer's handler preempts the thread by making it call a function, which returns to where it was.
// expect: heap-overflow size=5
// modes: glibc check
// valgrind: its timer is too coarse for this
#include "test.h"
#include "lib/stray.h"
#include <signal.h>
#include <sys/time.h>

volatile int preemptions;
void preempt(void);
__asm__(".text; preempt: pushf; incl preemptions(%rip); popf; ret $128; .p2align 4");

NOINLINE static long plus(const long *number, long total) { return total + *number; }

static void on_timer(int signal, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    CHECK(signal == info->si_signo);
    registers[REG_RSP] -= 128 + 8;
    *(greg_t *)registers[REG_RSP] = registers[REG_RIP];
    registers[REG_RIP] = (greg_t)preempt;
}

int main(void) {
    static const long numbers[4] = {1, 2, 3, 4};
    static char stack[1 << 16];
    struct sigaction action = {.sa_sigaction = on_timer, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    CHECK(sigaction(SIGALRM, &action, NULL) == 0);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 1000}}, NULL);
    while (preemptions < 2000) {
        const long *at = hide(&numbers[0]);
        CHECK(plus(at + 3, plus(at + 2, at[0] < at[1] ? at[1] : at[0])) == 9);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
