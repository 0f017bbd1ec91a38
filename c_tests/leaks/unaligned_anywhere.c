// An unaligned pointer is found at every offset, however few bytes of its block follow it.
// expect: clean
// json: possible.0.blocks=336 possible.1=null
// valgrind: it calls these definitely lost
#include "lib/leaks.h"

char *volatile holders[24][16];

int main(void) {
    for (size_t offset = 0; offset < 24; offset++) {
        for (size_t after = 0; after < 16; after++) {
            void *held = malloc(1);
            holders[offset][after] = malloc(offset + sizeof held + after);
            memcpy(holders[offset][after] + offset, &held, sizeof held);
        }
    }
    return 0;
}
