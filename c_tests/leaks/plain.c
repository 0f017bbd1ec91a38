// Blocks of every kind of room are lost, and each is counted once, under the line that made it.
// expect: leak bytes=0 blocks=1 allocated=@empty
// expect: leak bytes=72000 blocks=3000 allocated=@small
// expect: leak bytes=5000 blocks=1 allocated=@medium
// expect: leak bytes=50000000 blocks=1 allocated=@huge
// expect: leak bytes=100 blocks=1 allocated=@aligned
// expect: leak bytes=300 blocks=1 allocated=@grown
// expect: leak bytes=6 blocks=1 allocated=@copy
// options: default
// options: guard_budget=0
// options: guard_side=before
// options: guard_align=1
// options: guard_method=mprotect
// options: roots=strict
// valgrind: it does not call the huge block definitely lost
#include "lib/leaks.h"

int main(void) {
    lose(0); // @empty
    for (int i = 0; i < 3000; i++)
        lose(24);                        // @small
    use(calloc(5, 1000));                // @medium
    lose(50000000);                      // @huge
    use(aligned_alloc(PAGE, 100));       // @aligned
    use(realloc(hide(malloc(10)), 300)); // @grown
    use(strdup(hide("hello")));          // @copy
    return 0;
}
