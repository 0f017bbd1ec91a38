// A quick check only counts. The program gets the totals, and can still free what it had hidden.
// expect: clean
#include "test.h"
#include <valgrind/memcheck.h>

static volatile size_t hidden;

NOINLINE static void lose(void) {
    void **head = malloc(40);
    *head = malloc(24);
    use(head);
    hidden = ~(size_t)head;
}

int main(void) {
    unsigned long lost, possible, reachable, suppressed;
    lose();
    VALGRIND_DO_QUICK_LEAK_CHECK;
    VALGRIND_COUNT_LEAKS(lost, possible, reachable, suppressed);
    CHECK(lost == 64 && possible == 0 && suppressed == 0);
    VALGRIND_COUNT_LEAK_BLOCKS(lost, possible, reachable, suppressed);
    CHECK(lost == 2);

    void **volatile head = (void **)~hidden;
    VALGRIND_DO_LEAK_CHECK;
    VALGRIND_COUNT_LEAKS(lost, possible, reachable, suppressed);
    CHECK(lost == 0 && reachable >= 64);
    free(*head);
    free(head);
    return 0;
}
