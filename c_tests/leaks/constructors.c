// The scan comes after the destructors of libraries, and sees what was lost before main.
// expect: leak bytes=10 allocated=@early
// expect: leak bytes=11 allocated=@late
// link: lib/holder.c
#include "lib/leaks.h"

void drop_at_the_end(void *block);

__attribute__((constructor)) static void lose_early(void) {
    void *volatile copies[64];
    copies[0] = malloc(10); // @early
    for (int i = 1; i < 64; i++)
        copies[i] = copies[0];
}

int main(void) {
    drop_at_the_end(malloc(11)); // @late
    return 0;
}
