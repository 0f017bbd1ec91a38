// One word is written in a terabyte. The scan finds it without reading the rest into memory.
// expect: leak bytes=1
// valgrind: it cannot map that much
#include "lib/leaks.h"

int main(void) {
    size_t words = (size_t)1 << 37;
    void *volatile *space = map_pages(words * sizeof(void *), MAP_PRIVATE | MAP_NORESERVE);
    space[words / 3] = malloc(10);
    lose(1); // @allocated
    return 0;
}
