// A fault is reported after all when the program's handler only lets the process die.
// expect: bad-pointer count=1 message~NULL
// status: SIGSEGV
// stderr: handled
// case: returns
// args: returns
// case: raises
// args: raises
// case: one_shot
// args: one_shot
#include "test.h"

#include <signal.h>

static const char *way;

static void handle(int number) {
    CHECK(write(2, "handled\n", 8) == 8);
    if (strcmp(way, "one_shot") != 0)
        signal(number, SIG_DFL);
    if (strcmp(way, "raises") == 0)
        raise(number);
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    way = arguments[1];
    (strcmp(way, "one_shot") == 0 ? sysv_signal : signal)(SIGSEGV, handle);
    use(*hide((char *)0)); // @detected
    return 0;
}
