// A SIGCHLD handler forks while the main code is inside fork. The heap must be usable afterwards.
// expect: clean
// modes: fast check
// flags: -pthread
// options: leaks=0:log=/dev/null
// launch: by-hand
#include "process.h"

#include <errno.h>
#include <signal.h>

static volatile sig_atomic_t respawns = 60;

static void spawn(void) {
    if (fork() == 0) {
        _exit(0);
    }
}

static void respawn(int signal) {
    if (signal == SIGCHLD && respawns-- > 0) {
        spawn();
    }
}

static void *work(void *unused) {
    exercise_heap();
    return unused;
}

int main(void) {
    signal(SIGCHLD, respawn);
    for (int i = 0; i < 60; i++) {
        spawn();
    }
    while (wait(NULL) > 0 || errno == EINTR) {
    }
    join(start_thread(work, NULL));
    return 0;
}
