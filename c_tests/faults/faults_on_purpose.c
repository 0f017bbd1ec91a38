// A program that handles its own faults, as collectors and virtual machines do, draws no finding.
// expect: clean
// modes: glibc fast check guard
// valgrind: it reports the probes of NULL and of a wild address, which the program survives
#include "test.h"

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>

static sigjmp_buf recovery;
static char signal_stack[64 << 10];
static char *volatile barrier;
static volatile int faults;

static void handle(int signal, siginfo_t *info, void *context) {
    sigset_t mask;
    sigprocmask(SIG_BLOCK, NULL, &mask);
    CHECK(signal == SIGSEGV && context != NULL);
    CHECK(sigismember(&mask, SIGUSR1) && sigismember(&mask, SIGSEGV) && !sigismember(&mask, SIGUSR2));
    CHECK((uintptr_t)&mask - (uintptr_t)signal_stack < sizeof signal_stack);
    faults++;
    if (barrier == NULL)
        siglongjmp(recovery, 1);
    CHECK(info->si_addr == barrier && mprotect(barrier, 4096, PROT_READ | PROT_WRITE) == 0);
}

NOINLINE static void descend(long levels) {
    if (levels != 0)
        descend(levels - 1);
    keep_frame();
}

static void write_through_barrier(char *page) {
    barrier = page;
    CHECK(mprotect(page, 4096, PROT_READ) == 0);
    *(volatile char *)page = 5;
    CHECK(*page == 5);
    barrier = NULL;
}

int main(void) {
    struct sigaction action = {.sa_sigaction = handle, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigaddset(&action.sa_mask, SIGUSR1);
    CHECK(sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL) == 0);
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0);

    char *block = aligned_alloc(4096, 4096);
    write_through_barrier(block);
    write_through_barrier(block);
    free(block);
    write_through_barrier(mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    if (sigsetjmp(recovery, 1) == 0)
        use(*hide((char *)0));
    if (sigsetjmp(recovery, 1) == 0)
        use(*hide((char *)0x4141414141414141));
    if (sigsetjmp(recovery, 1) == 0)
        raise(SIGSEGV);
    if (sigsetjmp(recovery, 1) == 0)
        descend(-1);
    CHECK(faults == 7);
    return 0;
}
