// An ignored block and what it holds are no leaks. An added root counts until it is removed.
// expect: leak bytes=20
// options: roots=strict
// stderr: it was not added
// valgrind: the header's calls do nothing under it
#include "leaks/lib/leaks.h"
#include <heapward.h>

NOINLINE static void ignore_a_pair(void) {
    void **outer = malloc(16);
    *outer = malloc(10);
    heapward_ignore(outer + 1);
}

int main(void) {
    ignore_a_pair();
    heapward_ignore(NULL);
    heapward_ignore("not a block");

    void *volatile *arena = map_pages(64 * PAGE, MAP_PRIVATE);
    CHECK(munmap((char *)arena + PAGE, PAGE) == 0);
    arena[32 * PAGE / sizeof *arena] = malloc(20); // @allocated
    heapward_add_root((char *)arena + 1, 63 * PAGE);
    heapward_remove_root((void *)arena, 1);
    CHECK(heapward_check_leaks() == 0);
    heapward_remove_root((char *)arena + 1, 63 * PAGE);
    CHECK(heapward_check_leaks() == 1);
    return 0;
}
