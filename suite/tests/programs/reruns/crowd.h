// 1024 allocation stacks whose blocks are written before they are read.
#include "test.h"

NOINLINE static int innocent(void) {
    unsigned char *block = (unsigned char *)hide(malloc(24));
    memset(block, 1, 24);
    int value = hide(block)[23];
    free(block);
    return value;
}

#define FOUR(calls) calls + calls + calls + calls

// Each use is 512 stacks.
NOINLINE static int half_a_crowd(void) {
    return FOUR(FOUR(FOUR(FOUR(innocent() + innocent()))));
}
