// The arguments after %b, %B and %wN are judged, unless the letters do not have their usual meaning.
// expect: use-after-free detected=@binary calls.detected=printf
// flags: -fno-builtin -Wno-format -Wno-unknown-warning-option
#include "test.h"

#include <printf.h>

static int print_nothing(FILE *stream, const struct printf_info *info, const void *const *values) {
    (void)stream, (void)info, (void)values;
    return 0;
}

static int takes_two(const struct printf_info *info, size_t count, int *types, int *sizes) {
    (void)info, (void)sizes;
    for (size_t at = 0; at < count && at < 2; at++)
        types[at] = PA_POINTER;
    return 2;
}

int main(void) {
    char out[64], *word = strdup("word"), *freed = strdup("gone"), *stale = hide(freed);
    free(freed);
#ifdef FIXED
    printf("%b %#llB %s\n", 5, 6LL, word);
#else
    printf("%b %#llB %s\n", 5, 6LL, stale); // @binary
#endif
    // Before glibc 2.38 it is no conversion, and takes no argument.
    if (sprintf(out, "%w32d", 7) == 1)
        CHECK(sprintf(out, "%w32d %wf16x %s", 7, 8L, word, stale) == 8);
    else
        CHECK(sprintf(out, "%w32d %s", word, stale) == 10);
    CHECK(register_printf_specifier('b', print_nothing, takes_two) == 0);
    CHECK(sprintf(out, "%b%s", stale, stale, word) == 4);
    free(word);
    return 0;
}
