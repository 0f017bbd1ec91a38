// A string is extended through the pointer that realloc has moved.
// expect: use-after-free size=4
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char *text = strcpy(malloc(4), "abc"); // @allocated
    char *old = hide(text);
    text = hide(realloc(text, 4000)); // @freed
#ifdef FIXED
    old = text;
#endif
    strcat(old, hide(&"def"[0])); // @detected
    free(text);
    return 0;
}
