// A runtime keeps the signal stack that it finds, or else installs its own, by calls that are not libc's.
// expect: clean
// modes: glibc fast check guard
// case: through_syscall
// args: syscall
#include "../allocator/kernel.h"

#include <signal.h>

static int through_libc;
static volatile int was_on_it;

static stack_t exchange(const stack_t *new) {
    stack_t old;
    CHECK((through_libc ? syscall(SYS_sigaltstack, new, &old) : inline_call(SYS_sigaltstack, (long)new, (long)&old, 0)) == 0);
    return old;
}

static void handler(int signal) {
    was_on_it = signal && exchange(NULL).ss_flags & SS_ONSTACK;
}

int main(int argc, char **argv) {
    static char own[1 << 16];
    (void)argv;
    through_libc = argc > 1;
    if (exchange(NULL).ss_flags & SS_DISABLE) {
        exchange(&(stack_t){.ss_sp = own, .ss_size = sizeof own});
    }
    CHECK(!through_libc || exchange(NULL).ss_sp == own);
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_ONSTACK};
    CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && sigaction(SIGUSR2, &action, NULL) == 0);
    CHECK(raise(SIGUSR1) == 0 && was_on_it);
    return 0;
}
