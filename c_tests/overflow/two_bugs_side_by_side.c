// Neighbours with a bug each get a finding each.
// expect: heap-overflow size=15 detected=any
// expect: use-after-free size=14 detected=any
// expect: heap-overflow size=31 detected=any
// expect: heap-underflow size=30 detected=any
// expect: heap-overflow size=47 detected=any
// expect: use-after-free size=46 detected=any
// modes: check
// options: guard_budget=0
// options: guard_budget=0 probes=off
#include "test.h"

NOINLINE static void clear(char *start, size_t len) {
    memset(start, 0, hide(len));
    keep_frame();
}

int main(void) {
    char *blocks[6];
    for (int at = 0; at < 6; at++)
        blocks[at] = hide(malloc(15 + at / 2 * 16 - at % 2));
    free(hide(blocks[1]));
    free(hide(blocks[5]));
    clear(blocks[0], 16);
    clear(blocks[1], 4);
    hide(blocks[2])[31] = 0;
    hide(blocks[3])[-1] = 0;
    hide(blocks[4])[47] = 0;
    hide(blocks[5])[0] = 0;
    use(blocks);
    free(hide(blocks[3]));
    free(hide(blocks[2]));
    free(blocks[4]);
    free(blocks[0]);
    return 0;
}
