// A large freed block is touched on several lines: past its first 64 KiB, at its end, and at its start.
// expect: use-after-free detected=@middle access.writes=true
// expect: use-after-free detected=@end
// expect: use-after-free detected=@again
// expect: use-after-free detected=@start offset=0
// args: 100000
// options: default
// options: guard_budget=0
// options: guard_method=mprotect
// case: with closed pages
// args: 900001
// case: mapped
// args: 50000001
#include "test.h"

int main(int argc, char **argv) {
    CHECK(argc == 2);
    size_t size = atol(argv[1]);
    volatile char *block = hide(malloc(size)); // @allocated
#ifndef FIXED
    free(hide((void *)block)); // @freed
#endif
    block[size - 20000] = 1; // @middle
    observe(block[size - 1]); // @end
    observe(block[size - 19000]); // @again
    observe(block[0]); // @start
#ifdef FIXED
    free(hide((void *)block));
#endif
    // The memory is ordinary again when it is reused.
    for (int round = 0; round < 12; round++)
        free(hide(memset(hide(malloc(900001)), 1, 900001)));
    return 0;
}
