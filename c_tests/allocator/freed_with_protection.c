// Large blocks are freed with a guard page of the program's still in them, or kept out of forks.
// glibc unmaps them; whoever gets their memory next must find it ordinary.
// expect: clean
// modes: fast check guard
// options: default
// options: guard_budget=0:quarantine=0
#include "process.h"

#include <malloc.h>
#include <sys/mman.h>

int main(void) {
    for (size_t size = 256 * KIB; size <= 16 * MIB; size *= 4) {
        char *stack = valloc(size);
        CHECK(mprotect(stack, 4096, PROT_NONE) == 0 && madvise(stack, size, MADV_DONTFORK) == 0);
        free(stack);
        free(hide(malloc(size)));
        char *next = memset(hide(valloc(size)), 1, size);
        pid_t child = fork();
        if (child == 0) {
            _exit(!is_filled(next, 1, size));
        }
        await_success(child);
        free(next);
    }
    return 0;
}
