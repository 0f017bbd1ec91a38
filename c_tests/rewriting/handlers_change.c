// While a timer runs, a handler that takes a `siginfo_t` and one that does not replace each other.
// Each must be called as it was installed, also by a `vfork` child.
// expect: clean
// modes: glibc check
#include "test.h"
#include <signal.h>
#include <sys/time.h>
#include <sys/wait.h>

static volatile sig_atomic_t calls;

static void plain(int signal) {
    sigset_t blocked;
    CHECK(signal == SIGALRM && sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGUSR1));
    calls++;
}

static void informed(int signal, siginfo_t *info, void *context) {
    sigset_t blocked;
    CHECK(context && sigprocmask(SIG_BLOCK, NULL, &blocked) == 0 && sigismember(&blocked, SIGUSR1));
    CHECK(info->si_signo == signal);
    info->si_signo = 0;
    calls++;
}

int main(void) {
    struct sigaction one = {.sa_handler = plain}, other = {.sa_sigaction = informed, .sa_flags = SA_SIGINFO}, old;
    sigaddset(&other.sa_mask, SIGUSR1);
    CHECK(sigaction(SIGALRM, &one, NULL) == 0);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 100}, {0, 100}}, NULL);
    while (calls < 1000) {
        CHECK(sigaction(SIGALRM, &other, &old) == 0 && old.sa_handler == plain);
        CHECK(sigaction(SIGALRM, &one, &old) == 0 && old.sa_sigaction == informed);
    }
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);

    if (vfork() == 0)
        _exit(sigaction(SIGALRM, &other, NULL) != 0 || raise(SIGALRM) != 0);
    int status;
    CHECK(wait(&status) > 0 && status == 0 && raise(SIGALRM) == 0);

    // More handlers than any table holds. None of them is called.
    for (char *handler = (char *)plain; handler < (char *)plain + 2000; handler++)
        CHECK(signal(SIGALRM, (void (*)(int))(handler + 1)) == (void (*)(int))handler);
    return 0;
}
