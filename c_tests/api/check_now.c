// A check returns all that is lost, and reports each block once. With a mark, it is about one case.
// expect: leak bytes=10 blocks=1 allocated=@before
// expect: leak bytes=11 blocks=1 allocated=@during
// expect: leak bytes=12 blocks=1 allocated=@after
// options: default
// options: guard_budget=0
// valgrind: the program insists on heapward, and ends early without it
#include "leaks/lib/leaks.h"
#include <heapward.h>

int main(void) {
    CHECK(heapward_is_active());
    void *held = malloc(9);
    CHECK(heapward_check_leaks() == 0);
    lose(10); // @before
    heapward_mark();
    CHECK(heapward_check_leaks_since_mark() == 0);
    lose(11); // @during
    CHECK(heapward_check_leaks_since_mark() == 1);
    CHECK(heapward_check_leaks() == 2);
    CHECK(heapward_check_leaks() == 2);
    heapward_mark();
    CHECK(heapward_check_leaks_since_mark() == 0);
    free(hide(held));
    lose(12); // @after
    return 0;
}
