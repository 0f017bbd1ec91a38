// The map lists pages as readable that fault: a file that was cut short, and guards in a block.
// expect: leak bytes=1
// valgrind: it does not know the guard advice
#include "lib/leaks.h"

enum { INSTALL_GUARD = 102 };

void **volatile block;

int main(void) {
    int file = memfd_create("shrinking", 0);
    CHECK(ftruncate(file, 4 * PAGE) == 0);
    void **shared = mmap(NULL, 4 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    CHECK(shared != MAP_FAILED);
    memset(shared, 1, 4 * PAGE);
    shared[0] = malloc(10);
    CHECK(ftruncate(file, PAGE) == 0);

    block = aligned_alloc(PAGE, 3 * PAGE);
    block[2 * PAGE / sizeof(void *)] = malloc(11);
    void *middle = (char *)block + PAGE;
    CHECK(madvise(middle, PAGE, INSTALL_GUARD) == 0 || mprotect(middle, PAGE, PROT_NONE) == 0);

    lose(1); // @allocated
    return 0;
}
