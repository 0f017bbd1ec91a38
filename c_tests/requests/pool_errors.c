// Loads, stores and libc's calls are held to a pool's blocks, wherever the pool lies.
// expect: heap-overflow size=24 offset=24 detected=@store allocated=any
// expect: heap-underflow size=24 offset=-1 detected=@before
// expect: heap-overflow size=24 offset=24 detected=@copy
// expect: heap-overflow size=24 detected=@loop count=40
// expect: use-after-free size=40 offset=8 detected=@load
// expect: use-after-free size=40 detected=@length
// expect: double-free size=40
// expect: invalid-free size=24 offset=8
// stdout: 5 7
// case: small
// args: small
// case: global
// args: global
// case: mapped
// args: mapped
// case: huge
// args: huge
#include "pool.h"

int main(int argc, char **argv) {
    (void)argc;
    open_pool(argv[1]);
    volatile char *stored = get(24);
    char *copied = get(24), *text = get(40), *looped = get(24);
    strcpy(text + 16, "hello");
    text[8] = 7;
#ifndef FIXED
    stored[24] = 1;                  // @store
    observe(stored[-1]);             // @before
    memset(copied, 1, hide(25));     // @copy
    for (int at = 0; at < hide(64); at++)
        ((volatile char *)looped)[at] = 1; // @loop
    put(text);
    put(copied + 8);
#endif
    // A reported read still gets what it would have got without us.
    int byte = ((volatile char *)text)[8]; // @load
    size_t length = strlen(text + 16);     // @length
    printf("%zu %d\n", length, byte);
    put(text);
    put((char *)stored);
    put(copied);
    put(looped);
    return 0;
}
