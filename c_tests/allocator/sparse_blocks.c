// A huge block of which little is touched stays small, when it grows too; and it can always shrink.
// expect: clean
// modes: fast check guard
// valgrind: its own memory breaks the program's bound on RSS
// ulimit: -v 1000000
#include "process.h"

int main(void) {
    char *block = hide(malloc(200 * MIB));
    for (int i = 0; i < 200; i++) {
        block[i * MIB + i] = i;
    }
    block = hide(realloc(block, 600 * MIB));
    CHECK(block != NULL && resident_bytes() < 32 * MIB);
    block = hide(realloc(block, 500 * MIB));
    CHECK(block != NULL);
    for (int i = 0; i < 200; i++) {
        CHECK(block[i * MIB + i] == (char)i);
    }
    free(block);
    return 0;
}
