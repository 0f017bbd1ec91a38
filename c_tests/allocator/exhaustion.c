// Memory runs out under a limit, for each kind of size in turn. What was handed out stays intact, and what is
// freed can be had again, in other sizes too.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: verify=100000
// ulimit: -v 200000
// valgrind: its own memory counts against the limit
// case: data limit
// options: default
// ulimit: -d 200000
#include "process.h"

#include <errno.h>

struct block {
    struct block *next;
};

static size_t exhaust(size_t size) {
    struct block *list = NULL, *block;
    size_t total = 0;
    while (errno = 0, (block = hide(malloc(size))) != NULL) {
        memset(block, 0x5a, size);
        block->next = list;
        list = block;
        total += size;
    }
    CHECK(errno == ENOMEM);
    CHECK(realloc(hide(list), 150 * MIB) == NULL);
    while ((block = list) != NULL) {
        CHECK(is_filled(block + 1, 0x5a, size - sizeof *block));
        list = block->next;
        free(block);
    }
    return total;
}

int main(void) {
    CHECK(exhaust(8 * MIB) > 100 * MIB);
    CHECK(exhaust(100 * KIB) > 100 * MIB);
    CHECK(exhaust(5000) > 50 * MIB);
    CHECK(exhaust(400) > 5 * MIB);
    CHECK(exhaust(8 * MIB) >= 40 * MIB);
    exercise_heap();
    return 0;
}
