// read is given more than the block holds, and that much arrives. A guard page does not turn this
// into EFAULT.
// expect: heap-overflow size=16 offset=16
// options: default
// options: guard_budget=0
// stdin: a line that is longer than sixteen bytes
// stdout: 41 bytes: a line that is l
#include "test.h"

int main(void) {
#ifdef FIXED
    char *input = malloc(100);
#else
    char *input = malloc(16); // @allocated
#endif
    ssize_t len = read(STDIN_FILENO, hide(input), 100); // @detected
    printf("%zd bytes: %.16s\n", len, input);
    free(input);
    return 0;
}
