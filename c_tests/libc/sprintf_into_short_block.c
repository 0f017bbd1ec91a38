// A number has more digits than were allowed for. The result is still the full length.
// expect: heap-overflow size=8 offset=8 detected=@detected,@short
// expect: heap-overflow size=2000 offset=2000 detected=@detected,@long
// options: default
// options: guard_budget=0
#include "test.h"

NOINLINE static void label(int width) {
#ifdef FIXED
    char *text = malloc(width + 1);
#else
    char *text = malloc(width); // @allocated
#endif
    CHECK(sprintf(hide(text), "%0*d", width, 42) == width); // @detected
    CHECK(strspn(text, "0") == (size_t)width - 2);
    free(text);
}

int main(void) {
    label(8);    // @short
    label(2000); // @long
    return 0;
}
