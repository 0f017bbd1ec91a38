// A replaced new on top of malloc is no mismatch for the standard delete, and its bugs are found.
// expect: double-free size=8 allocated=@inner,@outer
// flags: -Wno-mismatched-new-delete
#include "test.h"

NOINLINE void *operator new(size_t size) {
    return hide(malloc(size)); // @inner
}

int main() {
    long *number = new long; // @outer
    long *alias = hide(number);
    delete number; // @freed
    use(alias);
#ifndef FIXED
    delete alias; // @detected
#endif
    keep_frame();
}
