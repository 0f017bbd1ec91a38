// A kernel that accepts all advice and follows none, as emulators have done: calloc still gives zeros.
// expect: clean
// modes: fast check guard
// valgrind: it does not pass filters on
#include "kernel.h"
#include "process.h"

#include <malloc.h>

int main(void) {
    struct sock_filter steps[] = {LOAD(nr), RETURN_IF(SYS_madvise, SECCOMP_RET_ERRNO), RETURN(SECCOMP_RET_ALLOW)};
    install_unseen(FILTER(steps));
    for (size_t size = 100; size < 8 * MIB; size *= 3) {
        void *block = filled(1, size), *above = filled(1, 2000);
        free(block);
        malloc_trim(0);
        block = calloc(1, size);
        CHECK(is_filled(block, 0, size));
        free(block);
        free(above);
    }
    return 0;
}
