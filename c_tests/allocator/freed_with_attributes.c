// Large blocks are freed while they are locked, guarded, under a protection key or mapped over. glibc unmaps them;
// whoever gets their memory next must find it ordinary.
// expect: clean
// modes: fast check guard
// options: default
// options: guard_budget=0:quarantine=0
// valgrind: it keeps the attributes too
// args: lock
// case: guard
// args: guard
// case: key
// args: key
// case: by_number
// args: by_number
// case: file
// args: file
#include "kernel.h"
#include "process.h"

#include <malloc.h>

static int file;

static void change(const char *how, char *block, size_t size) {
    if (strcmp(how, "lock") == 0) {
        CHECK(mlock(block, size) == 0);
    } else if (strcmp(how, "guard") == 0) {
        // Before Linux 6.13 a program has to protect the page.
        CHECK(madvise(block, 4096, GUARD_INSTALL) == 0 || mprotect(block, 4096, PROT_NONE) == 0);
    } else if (strcmp(how, "key") == 0) {
        // The key is -1 on a processor without any, which leaves only the protection.
        int key = pkey_alloc(0, PKEY_DISABLE_ACCESS);
        CHECK(syscall(SYS_pkey_mprotect, block, 4096, PROT_READ, key) == 0);
    } else if (strcmp(how, "by_number") == 0) {
        CHECK(syscall(SYS_mprotect, block, 4096, PROT_NONE) == 0);
    } else {
        CHECK(mmap(block, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file, 0) == block);
    }
}

int main(int argc, char **argv) {
    file = memfd_create("page", 0);
    CHECK(argc == 2 && ftruncate(file, 4096) == 0);
    for (size_t size = 256 * KIB; size <= 4 * MIB; size *= 4) {
        char *block = valloc(size);
        change(argv[1], block, size);
        free(block);
        CHECK(status_field("VmLck:") == 0);
        for (int i = 0; i < 4; i++) {
            free(filled(1, size));
            free(hide(memset(hide(valloc(size)), 1, size)));
        }
    }
    char page[4096];
    CHECK(pread(file, page, sizeof page, 0) == sizeof page && is_filled(page, 0, sizeof page));
    return 0;
}
