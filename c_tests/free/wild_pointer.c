// Values that are no address at all are freed: a small number, an unmapped page, text, and -1.
// expect: invalid-free count=4
// modes: fast check guard
#include "test.h"

int main(void) {
    const uintptr_t values[] = {0x10, 0x7e0000001000, 0x6f6c6c6568206f20, UINTPTR_MAX};
    for (int i = 0; i < hide(4); i++) {
#ifdef FIXED
        use(values[i]);
#else
        free((void *)values[i]); // @detected
#endif
    }
    return 0;
}
