// A loop that runs through hundreds of live and freed blocks is one finding, on the block where it began.
// expect: heap-overflow size=48 offset=48 detected=@write
// args: write 1
// flags: -O3 -funroll-loops -fno-builtin
// case: reading
// args: read 1
// expect: heap-overflow size=48 offset=48 detected=@read
// case: writing downward
// args: write -1
// expect: heap-underflow size=48 offset=-1 detected=@write
// case: reading downward
// args: read -1
// expect: heap-underflow size=48 offset=-1 detected=@read
// case: one member of each element
// args: write 24
// case: vectorized
// args: vector 1
// expect: heap-overflow size=48 offset=48 detected=@vector
// case: with rep stos
// args: repeat 1
// expect: heap-overflow size=48 offset=48 detected=@repeat
// case: allocating as it goes
// args: allocate 8
// expect: heap-overflow size=48 offset=48 detected=@allocate
#include "busy.h"

enum { BLOCKS = 400 };

NOINLINE static void count_up(int *numbers, long count) {
    for (long at = 0; at < count; at++)
        numbers[at] = at; // @vector
}

int main(int argc, char **argv) {
    CHECK(argc == 3);
    static void *blocks[BLOCKS];
    busy_blocks(blocks, BLOCKS, 48);
    for (int at = 0; at < BLOCKS; at += 3)
        free(blocks[at]);
    volatile char *start = blocks[BLOCKS / 2];
    long step = atol(argv[2]), bytes = hide(14000);
#ifdef FIXED
    bytes = step < 0 ? 1 : 48;
#endif
    long count = bytes / labs(step);
    if (strcmp(argv[1], "write") == 0) {
        for (long at = 0; at < count; at++)
            start[at * step] = 1; // @write
    } else if (strcmp(argv[1], "read") == 0) {
        for (long at = 0; at < count; at++)
            observe(start[at * step]); // @read
    } else if (strcmp(argv[1], "vector") == 0) {
        count_up((int *)start, bytes / 4);
    } else if (strcmp(argv[1], "repeat") == 0) {
        __asm__ volatile("rep stosb" : "+D"(start), "+c"(count) : "a"(1) : "memory"); // @repeat
    } else {
        for (long at = 0; at < count; at++) {
            free(hide(malloc(500)));
            start[at * step] = 1; // @allocate
        }
    }
    for (int at = 0; at < BLOCKS; at++)
        if (at % 3 != 0)
            free(blocks[at]);
    return 0;
}
