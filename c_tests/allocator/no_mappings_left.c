// When mmap fails, blocks of every size still come from the break.
// expect: clean
// modes: glibc fast check guard
// valgrind: it does not pass filters on
#include "kernel.h"
#include "process.h"

int main(void) {
    struct sock_filter steps[] = {LOAD(nr), RETURN_IF(SYS_mmap, SECCOMP_RET_ERRNO | ENOMEM), RETURN(SECCOMP_RET_ALLOW)};
    install_unseen(FILTER(steps));

    static void *blocks[1000];
    for (int i = 0; i < 1000; i++) {
        blocks[i] = filled(i, i % 100 ? 40 * i : 3 * MIB);
    }
    for (int i = 0; i < 1000; i++) {
        free(blocks[i]);
    }
    return 0;
}
