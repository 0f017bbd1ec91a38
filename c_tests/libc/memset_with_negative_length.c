// A failed call's -1 is used as a length. Nothing outside the block is written.
// expect: heap-overflow size=64 offset=64
// options: default
// options: guard_budget=0
// stdout: neighbour
#include "test.h"

int main(void) {
    char *block = malloc(64); // @allocated
    char *neighbour = strcpy(malloc(64), "neighbour");
    long len = read(-1, block, 64);
#ifdef FIXED
    len = len < 0 ? 0 : len;
#endif
    memset(hide(block), 'x', hide(len)); // @detected
    puts(hide(neighbour));
    free(block);
    free(neighbour);
    return 0;
}
