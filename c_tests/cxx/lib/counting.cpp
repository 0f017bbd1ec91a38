// Replaces only the plain operators. The standard sends the other forms through them.
#include "test.h"

int news, deletes;

NOINLINE void *operator new(size_t size) {
    news++;
    return static_cast<char *>(malloc(size + 16)) + 16;
}

NOINLINE void operator delete(void *block) noexcept {
    deletes++;
    free(static_cast<char *>(block) - 16);
}
