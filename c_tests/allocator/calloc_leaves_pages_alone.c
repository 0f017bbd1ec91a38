// A large `calloc` costs no memory until it is used.
// expect: clean
// modes: glibc fast check guard
// valgrind: it writes the zeros
#include "process.h"

int main(void) {
    long before = resident_bytes();
    char *block = hide(calloc(1024, MIB));
    CHECK(block != NULL && block[500 * MIB] == 0);
    CHECK(resident_bytes() - before < 32 * MIB);
    free(block);
    CHECK(resident_bytes() - before < 32 * MIB);
    return 0;
}
