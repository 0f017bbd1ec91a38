// With their options off, an overlap and a read of a dead local pass.
// expect: clean
// valgrind: the bugs are real; this is about the options
// options: stack_checks=0
// case: all bounds checks
// options: bounds=0
// args: overlap
// case: fast mode
// modes: fast
// options: default
// args: overlap
#include "test.h"

NOINLINE static char *dead_local(void) {
    char text[1 << 14];
    return strcpy(hide(&text[0]), "hello");
}

int main(int argc, char **argv) {
    CHECK(strlen(dead_local()) == 5);
    if (argc > 1)
        memcpy(argv[1], hide(argv[1] + 1), hide(4));
    return 0;
}
