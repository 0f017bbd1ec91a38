// The program goes on after a report, and a second bug is found too.
// expect: heap-overflow size=16 allocated=@first detected=@first_read
// expect: heap-overflow size=32 allocated=@second detected=@second_read
// stdout: finished
// options: default
// options: guard_method=mprotect
#include "test.h"

int main(void) {
    char *first = hide(calloc(1, 16));  // @first
    char *second = hide(calloc(1, 32)); // @second
#ifndef FIXED
    observe(first[16]);  // @first_read
    observe(second[32]); // @second_read
#endif
    free(first);
    free(second);
    puts("finished");
    return 0;
}
