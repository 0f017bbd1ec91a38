// The signal calls answer as they do without heapward.
// expect: clean
// valgrind: it delivers a raised SIGSEGV although that is blocked
// modes: glibc fast check guard
// flags: -Wno-deprecated-declarations
#include "test.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/wait.h>

static volatile int calls;

static void first(int signal) {
    calls += signal != 0;
}

static void second(int signal) {
    _exit(signal);
}

static struct sigaction action_of(int signal) {
    struct sigaction action;
    CHECK(sigaction(signal, NULL, &action) == 0);
    return action;
}

static int is_blocked(int signal) {
    sigset_t mask;
    CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0);
    return sigismember(&mask, signal);
}

static void check_actions(int number) {
    CHECK(action_of(number).sa_handler == SIG_DFL && action_of(number).sa_flags == 0);
    CHECK(signal(number, first) == SIG_DFL && action_of(number).sa_flags & SA_RESTART);
    CHECK(signal(number, SIG_ERR) == SIG_ERR && errno == EINVAL);
    CHECK(sysv_signal(number, first) == first);
    calls = 0;
    CHECK(raise(number) == 0 && calls == 1 && action_of(number).sa_handler == SIG_DFL);
    CHECK(sigset(number, first) == SIG_DFL && sigset(number, SIG_HOLD) == first);
    CHECK(is_blocked(number) && sigset(number, second) == SIG_HOLD && !is_blocked(number));
    CHECK(sigignore(number) == 0 && raise(number) == 0);

    struct sigaction action = {.sa_handler = first, .sa_flags = SA_NODEFER}, old;
    sigfillset(&action.sa_mask);
    CHECK(sigaction(number, &action, &old) == 0 && old.sa_handler == SIG_IGN);
    old = action_of(number);
    CHECK((old.sa_flags & (SA_NODEFER | SA_SIGINFO | SA_ONSTACK)) == SA_NODEFER);
    CHECK(sigismember(&old.sa_mask, SIGSEGV) && !sigismember(&old.sa_mask, SIGKILL));
}

static void check_masks(void) {
    sigset_t all, old;
    sigfillset(&all);
    calls = 0;
    CHECK(sigprocmask(99, &all, NULL) == -1 && errno == EINVAL && !is_blocked(SIGSEGV));
    CHECK(sigprocmask(SIG_BLOCK, &all, &old) == 0 && is_blocked(SIGSEGV));
    CHECK(raise(SIGSEGV) == 0 && calls == 0);
    CHECK(sigprocmask(SIG_SETMASK, &old, NULL) == 0 && calls == 1 && !is_blocked(SIGSEGV));

    static sigjmp_buf before;
    if (sigsetjmp(before, 1) == 0) {
        sigprocmask(SIG_BLOCK, &all, NULL);
        siglongjmp(before, 1);
    }
    CHECK(!is_blocked(SIGSEGV));
}

static void check_children(void) {
    int status;
    if (vfork() == 0) {
        signal(SIGSEGV, SIG_DFL);
        _exit(0);
    }
    CHECK(wait(&status) > 0 && status == 0 && action_of(SIGSEGV).sa_handler == first);
    if (fork() == 0) {
        CHECK(signal(SIGSEGV, second) == first);
        raise(SIGSEGV);
    }
    CHECK(wait(&status) > 0 && WEXITSTATUS(status) == SIGSEGV);
    if (fork() == 0) {
        signal(SIGSEGV, SIG_DFL);
        kill(getpid(), SIGSEGV);
        _exit(0);
    }
    CHECK(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
}

int main(void) {
    stack_t stack;
    CHECK(sigaltstack(NULL, &stack) == 0 && stack.ss_flags == SS_DISABLE);
    check_actions(SIGSEGV);
    check_actions(SIGBUS);
    check_actions(SIGUSR1);
    check_masks();
    check_children();
    return 0;
}
