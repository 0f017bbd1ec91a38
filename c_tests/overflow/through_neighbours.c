// One loop runs from a block through its neighbours. Only that block is blamed. The arguments are the
// blocks' size, how many neighbours the loop reaches (below zero for down), and these letters:
//   f  the neighbours are freed before the loop     k  nothing is freed
//   v  they are freed first after it                m  the loop calls memcpy
//   s  the loop sets every fourth word
// expect: heap-overflow
// modes: check
// options: guard_budget=0
// options: guard_budget=0 probes=off
// args: 40 2 -
// case: victims freed first
// args: 40 2 v
// case: victims in quarantine
// args: 40 2 f
// case: found at exit
// args: 40 2 k
// case: strided
// args: 48 2 vs
// case: larger blocks
// args: 2000 1 v
// case: by calls
// args: 48 2 m
// case: down
// expect: heap-underflow
// args: 40 -1 -
// case: down, victims freed first
// expect: heap-underflow
// args: 40 -2 v
// case: down, victims in quarantine
// expect: heap-underflow
// args: 40 -2 f
// case: down, larger blocks at exit
// expect: heap-underflow
// args: 2000 -1 k
// case: down by calls
// expect: heap-underflow
// args: 48 -2 m
// case: through guard pages
// modes: guard
// args: 40 2 -
#include "test.h"

enum { COUNT = 9, GUILTY = COUNT / 2 };

char *blocks[COUNT];

static void free_neighbours(void) {
    for (int at = 0; at < COUNT; at++)
        if (at != GUILTY) {
            free(blocks[at]);
            blocks[at] = NULL;
        }
}

int main(int argc, char **argv) {
    CHECK(argc == 4);
    long size = atol(argv[1]), reach = atol(argv[2]);
    const char *how = argv[3];
    for (int at = 0; at < COUNT; at++)
        if (at == GUILTY)
            blocks[at] = hide(malloc(size)); // @allocated
        else
            blocks[at] = hide(malloc(size));
    char *guilty = blocks[GUILTY];
    long apart = labs(blocks[GUILTY + 1] - guilty), step = strchr(how, 's') ? 16 : 4;
    CHECK(apart < 1 << 16);
    if (strchr(how, 'f'))
        free_neighbours();

    // It ends in the middle of the last neighbour.
    long first = reach > 0 ? 0 : size - 4, end = reach * apart + size / 2;
#ifdef FIXED
    end = reach > 0 ? size : -1;
#endif
    for (long at = first; reach > 0 ? at < end : at > end; at += reach > 0 ? step : -step)
        if (strchr(how, 'm'))
            memcpy(guilty + at, "text", hide(4));
        else
            *(volatile int *)(guilty + at) = 7;

    if (strchr(how, 'v'))
        free_neighbours();
    if (!strchr(how, 'k')) {
        free(guilty);
        free_neighbours();
    }
    return 0;
}
