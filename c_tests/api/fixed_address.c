// The header finds the library from an unoptimized C89 executable that is not position-independent.
// expect: leak bytes=10
// flags: -O0 -no-pie -fno-pie -std=gnu89
#include "test.h"
#include <heapward.h>

static void lose(void) {
    void *block = malloc(10); // @allocated
    use(block);
}

int main(void) {
    lose();
    CHECK(heapward_check_leaks() == 1);
    return 0;
}
