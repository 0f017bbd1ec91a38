// A full check reports what is lost at that moment.
// expect: leak bytes=40
// valgrind: it lists the leak too, but its last summary has none
#include "test.h"
#include <valgrind/memcheck.h>

static volatile size_t hidden;

int main(void) {
    hidden = ~(size_t)malloc(40); // @allocated
    VALGRIND_DO_ADDED_LEAK_CHECK;
    free((void *)~hidden);
    return 0;
}
