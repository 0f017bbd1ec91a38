// A plugin that loses a block. first.c has a return address at the same offset, in a smaller frame.
#include "test.h"

void lose(void) {
    char room[400];
    use(room);
    use(malloc(40)); // @second
}
