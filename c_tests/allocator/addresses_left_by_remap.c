// The program maps the addresses that mremap has just left, before the call returns, as another thread may.
// expect: clean
// modes: check
// options: guard_budget=0:quarantine=0
// valgrind: it does not pass filters on
#include "kernel.h"
#include "process.h"

#include <signal.h>

enum { MARK = 77 };
static int moves;

// Makes the call itself, with a mark that the filter lets through.
static void on_mremap(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)info;
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    char *old = (char *)registers[REG_RDI];
    long start = syscall(SYS_mremap, old, registers[REG_RSI], registers[REG_RDX], MREMAP_MAYMOVE, 0, MARK);
    CHECK(start != -1);
    registers[REG_RAX] = start;
    if (start != (long)old) {
        CHECK(mmap(old, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == old);
        use(memset(old + MIB / 2, 1, hide(64)));
        moves++;
    }
}

int main(void) {
    struct sock_filter steps[] = {
        LOAD(nr),
        RETURN_UNLESS(SYS_mremap, SECCOMP_RET_ALLOW),
        LOAD(args[5]),
        RETURN_IF(MARK, SECCOMP_RET_ALLOW),
        RETURN(SECCOMP_RET_TRAP),
    };
    struct sigaction action = {.sa_sigaction = on_mremap, .sa_flags = SA_SIGINFO};
    CHECK(sigaction(SIGSYS, &action, NULL) == 0);
    free(filled(1, 10));
    install_unseen(FILTER(steps));
    for (size_t size = 2 * MIB; size <= 64 * MIB; size *= 2) {
        free(hide(malloc(size)));
        free(hide(malloc(10)));
    }
    CHECK(moves != 0);
    return 0;
}
