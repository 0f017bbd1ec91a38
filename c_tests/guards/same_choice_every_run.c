// Which blocks get a guard page depends on counts alone: two children with the same history choose the same ones.
// The first blocks of a line are all guarded, and few of its later ones.
// expect: clean
// modes: check
// valgrind: it has no guard pages
#include "../allocator/process.h"

#include <sys/mman.h>
#include <sys/syscall.h>

enum { BLOCKS = 40000 };
static int ends[2];

// A raw call, so that the kernel answers and not heapward's `write`.
static int is_readable(const char *address) {
    char byte;
    return syscall(SYS_write, ends[1], address, 1) == 1 && read(ends[0], &byte, 1) == 1;
}

int main(void) {
    CHECK(pipe(ends) == 0);
    char(*choices)[BLOCKS] = mmap(NULL, 2 * BLOCKS, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (int run = 0; run < hide(2); run++) {
        pid_t child = fork();
        if (child == 0) {
            for (int i = 0; i < BLOCKS; i++) {
                char *block = hide(malloc(32));
                choices[run][i] = !is_readable(block + 32);
                free(block);
            }
            _exit(0);
        }
        await_success(child);
    }
    CHECK(memcmp(choices[0], choices[1], BLOCKS) == 0 && is_filled(choices[0], 1, 8));
    int late = 0;
    for (int i = BLOCKS / 2; i < BLOCKS; i++) {
        late += choices[0][i];
    }
    CHECK(late < BLOCKS / 100);
    return 0;
}
