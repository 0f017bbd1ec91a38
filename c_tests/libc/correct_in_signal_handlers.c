// Handlers copy and write while the thread that they interrupt is inside malloc or a wrapper. The
// first use of some functions is in a handler.
// valgrind: it judges read by the length given, not by what arrives
// expect: clean
// modes: fast check guard
// flags: -fno-builtin
#include "test.h"

#include <errno.h>
#include <signal.h>
#include <sys/time.h>

static char *shared;
static int ends[2];
static volatile sig_atomic_t handled;

static void handle(int signal) {
    char local[32];
    int before = errno;
    stpncpy(local, shared, sizeof local);
    CHECK(strspn(local, "aehrsd") == 6 && write(ends[1], shared, 7) == 7);
    CHECK(read(ends[0], shared, 100) == 7 && errno == before && signal == SIGALRM);
    handled++;
}

int main(void) {
    shared = strdup("shared");
    CHECK(pipe(ends) == 0);
    signal(SIGALRM, handle);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
    for (size_t size = 1; handled < 1000; size = size % 5000 + 37) {
        char local[64], *block = memset(malloc(size), 0, size);
        snprintf(local, sizeof local, "%s", block);
        free(block);
    }
    signal(SIGALRM, SIG_IGN);
    free(shared);
    return 0;
}
