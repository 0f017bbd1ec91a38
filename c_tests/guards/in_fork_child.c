// Guard pages that were set before a fork work in the child.
// expect: use-after-free size=16
// options: default
// options: guard_method=mprotect
#include "../allocator/process.h"

int main(void) {
    char *block = hide(calloc(1, 16)); // @allocated
#ifndef FIXED
    free(hide(block)); // @freed
#endif
    pid_t child = fork();
    if (child == 0) {
        observe(block[0]); // @detected
        exit(0);
    }
    await_success(child);
#ifdef FIXED
    free(block);
#endif
    return 0;
}
