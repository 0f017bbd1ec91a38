// A stack is followed through every kind of frame that a compiler makes.
// expect: leak blocks=100 allocated=@inner,@shaped,@outer
// flags: -fstack-clash-protection
// args: 0
// case: large
// args: 1
// case: variable
// args: 2
// case: realigned
// args: 3
// case: realigned_and_variable
// args: 4
// case: frame_pointer_in_other_use
// args: 5
#include "test.h"

NOINLINE static void lose(void) {
    use(malloc(24)); // @inner
}

#define SHAPE(name, local)                                                                         \
    NOINLINE static void name(int n) {                                                             \
        local;                                                                                     \
        use(room);                                                                                 \
        use(n);                                                                                    \
        lose();                                                                                    \
        keep_frame();                                                                              \
    }
#define ALIGNED _Alignas(256) char aligned[8]; use(aligned)

SHAPE(fixed, char room[40])                           // @shaped
SHAPE(large, char room[1 << 20])                      // @shaped
SHAPE(variable, char room[n])                         // @shaped
SHAPE(realigned, _Alignas(256) char room[8])          // @shaped
SHAPE(realigned_and_variable, ALIGNED; char room[n])  // @shaped

NOINLINE static void without_frame_pointer(int n) {
    __asm__ volatile("mov %0, %%ebp" : : "r"(n) : "rbp");
    lose(); // @shaped
    keep_frame();
}

int main(int count, char **arguments) {
    void (*shapes[])(int) = {
        fixed, large, variable, realigned, realigned_and_variable, without_frame_pointer,
    };
    CHECK(count == 2);
    char room[hide(64)];
    use(room);
    for (int round = 0; round < hide(100); round++)
        shapes[atoi(arguments[1])](1 + round * 24); // @outer
    return 0;
}
