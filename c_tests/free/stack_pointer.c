// A buffer that is on the stack when the text is short is freed in either case.
// expect: invalid-free message~stack
// modes: fast check guard
#include "test.h"

int main(void) {
    char small[64];
    size_t needed = hide(10);
    char *buffer = needed <= sizeof small ? small : malloc(needed);
    use(buffer);
#ifdef FIXED
    buffer = buffer == small ? NULL : buffer;
#endif
    free(hide(buffer)); // @detected
    return 0;
}
