// When code with requests loses its probes, closed memory is opened for good.
// expect: clean
// stderr: pools are not checked
#include "test.h"
#include <sys/mman.h>
#include <valgrind/memcheck.h>

NOINLINE static void reopen(volatile char *block) {
    VALGRIND_MAKE_MEM_DEFINED(block, 64);
}

int main(void) {
    volatile char *block = calloc(1, 64);
    VALGRIND_MAKE_MEM_NOACCESS(block, 64);
    CHECK(mprotect((void *)((size_t)reopen & ~(size_t)4095), 4096, PROT_READ | PROT_WRITE | PROT_EXEC) == 0);
    reopen(block);
    CHECK(block[0] == 0 && strlen((char *)block) == 0);
    free((char *)block);
    return 0;
}
