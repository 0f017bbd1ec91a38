// Mistakes on different lines are different findings: on one block, on neighbours, and through one accessor.
// expect: heap-overflow detected=@first offset=32
// expect: heap-overflow detected=@second offset=33
// expect: heap-overflow detected=@third offset=40
// expect: heap-underflow detected=@neighbour offset=-1
// expect: heap-overflow detected=@get,@one_caller offset=35
// expect: heap-overflow detected=@get,@other_caller offset=36
// expect: heap-overflow detected=@each_block count=5
// expect: use-after-free detected=@freed_read offset=0
// expect: use-after-free detected=@freed_write offset=8
#include "busy.h"

NOINLINE static char get(volatile char *block, long at) {
    return block[at]; // @get
}

int main(void) {
    void *blocks[8];
    busy_blocks(blocks, 8, 32);
    volatile char *block = blocks[0], *next = blocks[1];
    block[32] = 1; // @first
    block[33] = 1; // @second
    observe(block[40]); // @third
    next[-1] = 1; // @neighbour
    observe(get(block, 35)); // @one_caller
    observe(get(block, 36)); // @other_caller
    for (volatile int at = 3; at < 8; at++)
        ((volatile char *)blocks[at])[32] = 0; // @each_block
    for (int at = 0; at < 8; at++)
        free(hide(blocks[at]));
    observe(block[0]); // @freed_read
    block[8] = 1; // @freed_write
    return 0;
}
