// The program has its own memcpy and memset, which come before heapward's. The library's copies
// and fills must reach neither those nor its own checked exports.
// expect: clean
// modes: fast check guard
// flags: -rdynamic -fno-builtin -U_FORTIFY_SOURCE
#include "test.h"

void *memcpy(void *to, const void *from, size_t len) {
    (void)to, (void)from, (void)len;
    _exit(2);
}

void *memset(void *to, int byte, size_t len) {
    (void)to, (void)byte, (void)len;
    _exit(3);
}

int main(void) {
    for (size_t size = 1; size < 1 << 22; size *= 3) {
        char *block = calloc(size, 1);
        block[size - 1] = 'x';
        block = realloc(hide(block), size * 5);
        CHECK(block[size - 1] == 'x');
        free(block);
    }
    return 0;
}
