// Allocation works above frames that cannot be followed: overwritten ones, and generated code.
// expect: clean
// flags: -fno-omit-frame-pointer
#include "test.h"

#include <sys/mman.h>

NOINLINE static void allocate(void) {
    for (int round = 0; round < 3; round++)
        free(hide(malloc(24)));
}

NOINLINE static void allocate_with_links(uintptr_t frame_pointer, uintptr_t return_address) {
    volatile uintptr_t *links = __builtin_frame_address(0);
    uintptr_t saved[] = {links[0], links[1]};
    links[0] = frame_pointer;
    if (return_address != 1)
        links[1] = return_address;
    allocate();
    links[0] = saved[0];
    links[1] = saved[1];
}

int main(void) {
    // push rbp; mov rbp, -1; call rdi; pop rbp; ret
    static const char code[] = "\x55\x48\xc7\xc5\xff\xff\xff\xff\xff\xd7\x5d\xc3";
    char *page = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    memcpy(page, code, sizeof code);
    CHECK(mprotect(page, 4096, PROT_READ | PROT_EXEC) == 0);
    CHECK(mprotect(page + 4096, 4096, PROT_NONE) == 0);
    ((void (*)(void (*)(void)))page)(allocate);

    uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    uintptr_t words[] = {
        0, 1, -8, 0x4141414141414141, here, here - 64, here + 3, here + (16 << 20),
        (uintptr_t)page + 4090, (uintptr_t)page + 4096, (uintptr_t)main + 9, (uintptr_t)&printf + 1,
    };
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        for (size_t j = 0; j < sizeof words / sizeof *words; j++)
            allocate_with_links(words[i], words[j]);
    return 0;
}
