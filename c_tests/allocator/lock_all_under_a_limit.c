// An unprivileged program locks its memory under the usual limit, and has about as much left of it as with glibc.
// expect: clean
// modes: glibc fast check guard
// valgrind: its own memory counts against the limit
// args: 3
// case: current
// args: 1
// case: future
// args: 2
// case: on_fault
// args: 7
// case: by_number
// args: 3 syscall
#include "process.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>

static void *map(size_t size) {
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

int main(int argc, char **argv) {
    int flags = atoi(argv[1]);
    limit_locking(8 * MIB);
    void *too_much = map(8 * MIB);
    CHECK(mlockall(MCL_CURRENT) == -1 && errno == ENOMEM && status_field("VmLck:") == 0);
    CHECK(munmap(too_much, 8 * MIB) == 0);

    CHECK((argc > 2 ? syscall(SYS_mlockall, flags) : mlockall(flags)) == 0);
    CHECK(!(flags & MCL_CURRENT) || status_field("VmLck:") > KIB);
    static void *blocks[1000];
    for (int round = 0; round < 10; round++) {
        for (int i = 0; i < 1000; i++) {
            blocks[i] = filled(i, 16 + 2 * i);
        }
        CHECK(status_field("VmLck:") > 900);
        for (int i = 0; i < 1000; i++) {
            free(blocks[i]);
        }
    }
    CHECK(map(2 * MIB) != MAP_FAILED);
    CHECK(munlockall() == 0 && status_field("VmLck:") == 0);
    return 0;
}
