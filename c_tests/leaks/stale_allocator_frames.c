// The program exits from a frame that lies, unwritten, over the dead frames of malloc itself.
// expect: leak bytes=33 allocated=@first
// expect: leak bytes=3300 allocated=@second
// expect: leak bytes=44 allocated=@third
#include "lib/leaks.h"

NOINLINE static void lose_some(void) {
    lose(33);                          // @first
    use(calloc(33, 100));              // @second
    use(realloc(hide(malloc(4)), 44)); // @third
}

NOINLINE static void die(void) {
    char message[2048];
    use(message);
    exit(0);
}

int main(void) {
    lose_some();
    die();
}
