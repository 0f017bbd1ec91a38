// A process that leaves by `syscall` still has its canaries verified, and its leaks found.
// expect: heap-overflow size=10 offset=10 allocated=@overrun
// expect: leak bytes=77 allocated=@lost
// args: 231
// case: last_thread
// args: 60
#include "test.h"

char *kept;

NOINLINE static void work(void) {
    kept = hide(malloc(10)); // @overrun
#ifndef FIXED
    kept[10] = 1;
    use(malloc(77)); // @lost
#endif
    keep_frame();
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    work();
    syscall(atoi(argv[1]), 0);
    return 1;
}
