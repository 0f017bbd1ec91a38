// The sweep frees what is certainly lost, and nothing that is held in any way.
// expect: clean
// options: default
// options: guard_budget=0
// valgrind: nothing collects under it
#include "leaks/lib/leaks.h"
#include <heapward.h>

char *volatile held;
volatile uintptr_t tagged;

NOINLINE static void make_garbage(void) {
    for (int i = 0; i < 500; i++) {
        void **first = malloc(16), **second = malloc(16 + i * 10);
        *first = second;
        *second = first;
        use(first);
    }
    tagged = (uintptr_t)strdup("tagged") | 1ull << 60;
}

int main(void) {
    held = strdup("held");
    char *local = strdup("local");
    for (int round = 0; round < 3; round++) {
        make_garbage();
        CHECK(heapward_collect() == 1000);
        CHECK(heapward_collect() == 0);
        char *untagged = (char *)(tagged ^ 1ull << 60);
        CHECK(!strcmp(held, "held") && !strcmp(local, "local") && !strcmp(untagged, "tagged"));
        free(untagged);
    }
    free(local);
    return 0;
}
