// A pointer is moved along its block, and freed where it ended up.
// expect: invalid-free size=40 offset=12 message~"12 bytes inside"
// modes: fast check guard
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *text = hide(malloc(40)); // @allocated
    strcpy(text, "            indented");
    char *cursor = text + strspn(hide(text), " ");
#ifdef FIXED
    use(cursor);
#else
    free(cursor); // @detected
#endif
    free(hide(text));
    return 0;
}
