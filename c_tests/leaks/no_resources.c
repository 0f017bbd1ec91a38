// With no address space or no descriptor left, the scan says that it could not run.
// expect: clean
// status: 125
// valgrind: it keeps descriptors and memory of its own
// stderr: no leak scan, for lack of memory
// case: descriptors
// args: descriptors
// stderr: no leak scan, because /proc could not be read
#include "lib/leaks.h"
#include <sys/resource.h>

int main(int argc, char **argv) {
    lose(10);
    CHECK(setrlimit(IS_CASE("descriptors") ? RLIMIT_NOFILE : RLIMIT_AS, &(struct rlimit){0, 0}) == 0);
    return 0;
}
