// With free_fill, all of a freed block holds that byte, and probes look for it.
// expect: use-after-free
// args: 40
// options: free_fill=5a
// options: free_fill=5a:guard_budget=0
// stdout: 5a
// case: large
// args: 3000000
// case: large, on a guard page alone
// args: 3000000
// options: free_fill=5a:probes=off
// case: large, unseen
// args: 3000000
// modes: check
// options: free_fill=5a:probes=off:guard_budget=0
// expect: clean
#include "test.h"

int main(int argc, char **argv) {
    CHECK(argc == 2);
    size_t size = atol(argv[1]);
    volatile unsigned char *block = hide(calloc(size, 1)); // @allocated
    free(hide((void *)block)); // @freed
    printf("%x\n", block[size * 3 / 4]); // @detected
    return 0;
}
