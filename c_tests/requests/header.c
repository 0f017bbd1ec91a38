// heapward.h does the same as the requests. libc's calls are checked without probes too.
// expect: heap-overflow size=20 detected=@copy allocated=@first
// expect: use-after-free size=30 detected=@length allocated=@second freed=@reset
// expect: bad-pointer detected=@load
// expect: leak bytes=50 allocated=@lost
// valgrind: it does not know the header
// case: no probes
// options: probes=off
// expect: heap-overflow size=20 detected=@copy allocated=@first
// expect: use-after-free size=30 detected=@length allocated=@second freed=@reset
// expect: leak bytes=50 allocated=@lost
// case: not checking
// modes: glibc fast
// expect: clean
#include "test.h"
#include <heapward.h>

static char *volatile arena;

NOINLINE static void work(void) {
    char *first = arena + 32, *second = arena + 96;
    heapward_poison(arena, 4000);
    heapward_pool_alloc(first, 10); // @first
    heapward_pool_resize(first, 20);
    heapward_pool_alloc(second, 30); // @second
    strcpy(second, "text");
    heapward_pool_alloc(arena + 2000, 50); // @lost
#ifdef FIXED
    memset(first, 0, hide(20));
    heapward_pool_free(arena + 2000);
    heapward_unpoison(arena + 3000, 1);
#else
    memset(first, 0, hide(21)); // @copy
#endif
    heapward_pool_free(first);
    heapward_pool_free_all(arena, 1000); // @reset
#ifdef FIXED
    heapward_declare_defined(second, 5);
#endif
    CHECK(strlen(hide(second)) == 4);           // @length
    CHECK(((volatile char *)arena)[3000] == 0); // @load
}

int main(void) {
    arena = calloc(1, 4000);
    work();
    keep_frame();
    return 0;
}
