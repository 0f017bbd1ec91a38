// A plugin that loses a block. second.c has a return address at the same offset, in a larger frame.
#include "test.h"

void lose(void) {
    char room[200];
    use(room);
    use(malloc(24)); // @first
}
