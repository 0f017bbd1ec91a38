// The program closes every descriptor and opens a file of its own as number 2. The finding still reaches the
// command, and nothing is written to that file.
// expect: double-free
#include "process.h"

int main(void) {
    closefrom(0);
    for (int number = 0; number < 10; number++) {
        CHECK(open("data", O_RDWR | O_CREAT | O_TRUNC, 0600) == number);
    }
    void *block = hide(malloc(10)); // @allocated
    free(hide(block));              // @freed
    free(block);                    // @detected
    return lseek(2, 0, SEEK_END) != 0;
}
