// Freed memory returns to the kernel: at once with `malloc_trim`, and otherwise some time later, provided that the
// program goes on calling the allocator. Scattered survivors keep the heap from simply shrinking.
// expect: clean
// modes: glibc fast check
// args: trim
// valgrind: it keeps freed memory
// case: unasked
// modes: fast check
// args: wait
// case: at-the-next-call
// modes: fast check
// args: once
#include "process.h"

#include <malloc.h>

enum { TOTAL = 200 * MIB, SURVIVORS = 8, LEFT = 40 * MIB, PATIENCE_SECONDS = 60 };

static void fill_and_free(size_t size, void *survivors[]) {
    void **list = NULL;
    size_t count = TOTAL / size;
    for (size_t i = 0; i < count; i++) {
        void **block = filled(1, size);
        *block = list;
        list = block;
        void **survivor = &survivors[i * SURVIVORS / count];
        *survivor = *survivor ? *survivor : filled(2, 2000);
    }
    CHECK(resident_bytes() > TOTAL * 9l / 10);
    while (list != NULL) {
        void **next = *list;
        free(list);
        list = next;
    }
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    const size_t sizes[] = {256, 20000, 20 * MIB};
    for (int kind = 0; kind < 3; kind++) {
        void *survivors[SURVIVORS] = {0};
        fill_and_free(sizes[kind], survivors);
        if (strcmp(argv[1], "trim") == 0) {
            malloc_trim(0);
        } else if (strcmp(argv[1], "once") == 0) {
            sleep(2);
            free(filled(3, 100));
        } else {
            for (int tick = 0; tick < PATIENCE_SECONDS * 20 && resident_bytes() >= LEFT; tick++) {
                usleep(50000);
                free(filled(3, 100));
                free(filled(3, 10000));
            }
        }
        CHECK(resident_bytes() < LEFT);
        for (int i = 0; i < SURVIVORS; i++) {
            CHECK(is_filled(survivors[i], 2, 2000));
            free(survivors[i]);
        }
    }
    return 0;
}
