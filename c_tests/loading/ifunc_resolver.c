// A library's IFUNC resolver calls functions that heapward wraps. They are still checked afterwards.
// expect: heap-overflow size=4
// link: lib/resolver.c -fno-builtin -Wl,-z,now
// case: fast
// modes: glibc fast
// args: no-fault
// expect: clean
#include "test.h"

int resolver_succeeded(void);

int main(int count, char **arguments) {
    use(arguments);
    CHECK(resolver_succeeded());
    char *name = malloc(hide(4)); // @allocated
    if (count == 1)
        memcpy(name, "avx2", hide(5)); // @detected
    use(name);
    free(name);
    return 0;
}
