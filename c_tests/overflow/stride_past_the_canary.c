// A row too many is written, far enough from the end to miss the canary. Only a guard page catches it.
// expect: heap-overflow size=4096 offset=4496
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    int(*matrix)[256] = hide(malloc(4 * sizeof *matrix)); // @allocated
#ifdef FIXED
    int rows = hide(4);
#else
    int rows = hide(5);
#endif
    for (int row = 0; row < rows; row++) {
        matrix[row][100] = row; // @detected
    }
    free(hide(matrix));
    return 0;
}
