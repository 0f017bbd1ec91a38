// Large blocks are used correctly, and then again after they have shrunk or been freed. What was
// remembered of the first calls must not let the later ones pass. Nor must what was known of a
// mapping of the program's, whose place a block has taken.
// expect: heap-overflow size=99000 detected=@shrunk
// expect: use-after-free size=3000 detected=@medium
// expect: use-after-free size=5000000 detected=@huge
// expect: heap-overflow size=6000000 detected=@reused
// options: default
// options: guard_budget=0
#include "test.h"

#include <sys/mman.h>

#ifdef FIXED
#define EXCESS 0
#else
#define EXCESS 1
#endif

static char *cleared(char *block, size_t size) {
    for (size_t at = 0; at < size; at += 500)
        memset(hide(block + at), 0, hide(size - at < 500 ? size - at : 500));
    return hide(block);
}

int main(void) {
    char *block = NULL;
    for (size_t size = 97000; size <= 100000; size += 1000)
        block = realloc(block, size);
    block = realloc(cleared(block, 100000), 99000);
    memset(hide(block) + 98990, 0, hide(10 + EXCESS)); // @shrunk
    free(block);

    char *medium = cleared(malloc(3000), 3000), *huge = cleared(malloc(5000000), 5000000);
    free(hide(medium));
    free(hide(huge));
    memset(medium + 2500, 0, hide(EXCESS));  // @medium
    memset(huge + 4000000, 0, hide(EXCESS)); // @huge

    size_t len = 12 << 20;
    char *mapping = mmap(NULL, len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(munmap(cleared(mapping, len), len) == 0);
    block = malloc(6000000);
    memset(hide(block) + 5999990, 0, hide(10 + EXCESS)); // @reused
    free(block);
    return 0;
}
