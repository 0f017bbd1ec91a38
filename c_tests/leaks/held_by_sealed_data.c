// A page of the program's data holds a block, and is then made read-only.
// expect: leak bytes=1
// valgrind: it does not search read-only pages, and so calls the block lost
#include "lib/leaks.h"

static struct {
    _Alignas(PAGE) void *volatile block;
} settings = {(void *)1};

int main(void) {
    settings.block = malloc(10);
    CHECK(mprotect(&settings, sizeof settings, PROT_READ) == 0);
    lose(1); // @allocated
    return 0;
}
