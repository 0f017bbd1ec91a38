// The program takes and returns memory at the break, by odd amounts, between the allocator's own moves.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: guard_budget=0 verify=100
#include "process.h"

#include <malloc.h>

enum { ROUNDS = 12, BLOCKS = 100, BLOCK = 30000, OWN = 10001 };

int main(void) {
    static void *blocks[ROUNDS][BLOCKS];
    char *own[ROUNDS];
    for (int round = 0; round < ROUNDS; round++) {
        own[round] = sbrk(OWN + 4096);
        CHECK(own[round] != (void *)-1 && sbrk(-4096) != (void *)-1);
        memset(own[round], round, OWN);
        for (int i = 0; i < BLOCKS; i++) {
            blocks[round][i] = filled(0x80 + i, BLOCK);
        }
    }
    char *last = sbrk(OWN);
    memset(last, 0x33, OWN);
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < BLOCKS; i++) {
            CHECK(is_filled(blocks[round][i], 0x80 + i, BLOCK));
            free(blocks[round][i]);
        }
    }
    malloc_trim(0);
    CHECK(sbrk(0) == last + OWN && is_filled(last, 0x33, OWN));
    for (int round = 0; round < ROUNDS; round++) {
        CHECK(is_filled(own[round], round, OWN));
    }
    return 0;
}
