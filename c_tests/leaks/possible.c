// Tagged, unaligned and one-based pointers make their blocks possible leaks, which fail nothing.
// expect: clean
// json: possible.0.bytes=40 possible.1.bytes=30 possible.2.bytes=21 possible.3.bytes=20
// json: possible.4.bytes=16 possible.5=null
// valgrind: it calls these definitely lost
#include "lib/leaks.h"

volatile uintptr_t tagged, one_based;
struct __attribute__((packed)) record {
    char kind;
    void *volatile data;
} in_global, *volatile in_block;

int main(void) {
    void **outer = malloc(40);
    *outer = malloc(30);
    tagged = (uintptr_t)outer | 0xfffcull << 48;
    in_global.data = malloc(21);
    in_block = malloc(sizeof *in_block);
    in_block->data = malloc(20);
    one_based = (uintptr_t)malloc(16) - sizeof(double);
    return 0;
}
