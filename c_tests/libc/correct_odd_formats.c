// Formats that are easy to misread give what glibc gives. Each stale pointer is one that a
// misreading would take for a string.
// expect: clean
// modes: glibc fast check guard
// flags: -fno-builtin -Wno-format -Wno-unknown-warning-option -Wno-restrict
#include "test.h"

#include <errno.h>
#include <printf.h>
#include <wchar.h>

static int print_pair(FILE *stream, const struct printf_info *info, const void *const *values) {
    (void)info;
    return fprintf(stream, "%d", *(void **)values[0] == *(void **)values[1]);
}

static int takes_two(const struct printf_info *info, size_t count, int *types, int *sizes) {
    (void)info, (void)sizes;
    for (size_t at = 0; at < count && at < 2; at++)
        types[at] = PA_POINTER;
    return 2;
}

#define GIVES(expected, ...)                                                                       \
    CHECK(sprintf(out, __VA_ARGS__) == (int)strlen(expected) && strcmp(out, expected) == 0)

int main(void) {
    char *out = malloc(4000), *word = strdup("word"), *freed = malloc(8), *stale = hide(freed);
    free(freed);
    GIVES("(null) %s word", "%s %%s %s%.0s", (char *)NULL, word, stale);
    GIVES("word word", "%2$s %2$.*3$s%1$.0s", stale, word, -1);
    GIVES("1 2 3 4 5 6 7 8 9 10 word", "%.0s%.0s%.0s%.0s%g %g %g %g %g %g %g %g %g %Lg %s%.0s", stale,
          stale, stale, stale, 1., 2., 3., 4., 5., 6., 7., 8., 9., 10.L, word, stale);
    GIVES("wide", "%ls", L"wide");
    errno = ENOENT;
    GIVES("No such file or directory word", "%m %s%.0s", word, stale);
    CHECK(errno == ENOENT);
    CHECK(register_printf_specifier('Y', print_pair, takes_two) == 0);
    GIVES("1 word", "%Y %s", stale, stale, word);

    int count = 0;
    GIVES("word", "%s%n", word, &count);
    CHECK(count == 4);
    CHECK(sprintf(out, "%3000s", word) == 3000 && strcmp(out + 2996, word) == 0);
    // Undefined, but glibc keeps it working for the programs that rely on it.
    strcpy(out, "start");
    GIVES("start and more", "%s and more", out);
    // Not a character in this locale.
    CHECK(sprintf(out, "%ls", L"\x20ac") == -1 && errno == EILSEQ);
    free(word);
    free(out);
    return 0;
}
