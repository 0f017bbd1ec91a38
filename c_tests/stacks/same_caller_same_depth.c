// Stacks that differ only far from the allocation, and are equally deep, are kept apart.
// expect: leak blocks=1000 bytes=8000 allocated=@inner,@wrapper,@first
// expect: leak blocks=1000 bytes=16000 allocated=@inner,@wrapper,@second
// expect: leak blocks=500 bytes=12000 allocated=@inner,@wrapper,@third
#include "test.h"

NOINLINE static void lose(size_t size) {
    use(malloc(size)); // @inner
}

NOINLINE static void wrapper(size_t size) {
    lose(size); // @wrapper
    keep_frame();
}

int main(void) {
    for (int round = 0; round < hide(1000); round++) {
        wrapper(8);  // @first
        wrapper(16); // @second
        if (hide(round) % 2)
            wrapper(24); // @third
    }
    return 0;
}
