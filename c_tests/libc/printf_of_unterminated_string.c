// strncpy leaves no terminator, and printf looks for one.
// expect: heap-overflow size=4 offset=4
// options: default
// options: guard_budget=0
// stdout: 7 done
#include "test.h"

int main(void) {
    char *code = malloc(4); // @allocated
    strncpy(hide(code), hide(&"ABCDEF"[0]), 4);
#ifdef FIXED
    printf("%.4s %d done\n", code, 7);
#else
    printf("%s %d done\n", code, 7); // @detected
#endif
    free(code);
    return 0;
}
