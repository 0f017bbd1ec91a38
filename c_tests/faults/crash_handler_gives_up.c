// A fault is reported after all when the program's handler only lets the process die.
// expect: bad-pointer count=1 message~NULL
// status: SIGSEGV
// stderr: handled
// args: returns
// case: raises
// args: raises
// case: raises_at_once
// args: raises_at_once
// case: one_shot
// args: one_shot
#include "test.h"

#include <signal.h>

static const char *way;

static void handle(int number) {
    CHECK(write(2, "handled\n", 8) == 8);
    if (strcmp(way, "one_shot") != 0)
        signal(number, SIG_DFL);
    if (strncmp(way, "raises", 6) == 0)
        raise(number);
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    way = arguments[1];
    // System V's handlers are reset on entry, and do not block their signal.
    (strchr(way, '_') ? sysv_signal : signal)(SIGSEGV, handle);
    observe(*hide((char *)0)); // @detected
    return 0;
}
