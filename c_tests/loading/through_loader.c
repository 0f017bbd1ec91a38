// The program is started by naming it to the dynamic loader, which takes its own arguments off the initial stack.
// expect: leak bytes=10
// json: processes.1.command~"second start"
// valgrind: it does not follow the exec
// case: with options for the loader
// args: options
#include "test.h"

#define LOADER "/lib64/ld-linux-x86-64.so.2"

int main(int argc, char **argv) {
    if (argc == 1) {
        execl(LOADER, LOADER, argv[0], "second", "start", NULL);
    } else if (argc == 2) {
        execl(LOADER, LOADER, "--library-path", ".", "--argv0", "other", argv[0], "second", "start", NULL);
    }
    CHECK(argc == 3);
    use(malloc(10)); // @allocated
    return 0;
}
