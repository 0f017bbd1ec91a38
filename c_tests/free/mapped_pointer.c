// Memory from `mmap` is given to `free`.
// expect: invalid-free message~mapped
// modes: fast check guard
#include "test.h"

#include <sys/mman.h>

int main(void) {
    char *pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
#ifdef FIXED
    munmap(pages, 8192);
#else
    free(hide(pages)); // @detected
#endif
    return 0;
}
