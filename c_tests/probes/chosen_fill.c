// With malloc_fill, all of each new block holds that byte, and sending it out is no finding.
// expect: clean
// options: malloc_fill=0xab:free_fill=cd
// options: malloc_fill=ab:free_fill=ab:guard_budget=0
// options: malloc_fill=AB:probes=off:guard_budget=0
// valgrind: it reads uninitialized memory on purpose
#include "test.h"

#include <fcntl.h>

NOINLINE static int holds(const unsigned char *bytes, size_t size, int byte) {
    return bytes[0] == byte && memcmp(bytes, bytes + 1, size - 1) == 0;
}

int main(void) {
    int null = open("/dev/null", O_WRONLY);
    for (size_t size = 1; size < 5000000; size = size * 3 + 1) {
        unsigned char *block = hide(malloc(size)), *zeros = hide(calloc(size, 1));
        CHECK(holds(block, size, 0xab) && holds(zeros, size, 0));
        CHECK(write(null, block, size) == (ssize_t)size);
        size_t grown = size;
        for (int round = 0; round < 3; round++)
            zeros = realloc(zeros, grown += size / 12 + 1);
        CHECK(holds(zeros, size, 0) && holds(zeros + size, grown - size, 0xab));
        free(block);
        free(zeros);
    }
    return 0;
}
