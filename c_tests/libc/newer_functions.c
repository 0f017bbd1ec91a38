// strlcpy and other functions of newer glibcs and of libbsd are judged by what they really write.
// They are found by version, so that the program builds where libc lacks them.
// expect: heap-overflow size=4 detected=@strlcpy
// expect: heap-overflow size=4 detected=@strlcat
// expect: heap-overflow size=4 detected=@fortified_copy
// expect: heap-overflow size=4 detected=@fortified_append
// expect: heap-overflow size=16 detected=@wcslcpy
// expect: heap-overflow size=16 detected=@wcslcat
// expect: heap-overflow size=16 detected=@wide_fortified_copy
// expect: heap-overflow size=16 detected=@wide_fortified_append
// expect: heap-overflow size=4 detected=@libbsd
// expect: heap-overflow size=4 detected=@unterminated
// expect: heap-overflow size=4 detected=@fill
// expect: heap-overflow size=4 detected=@fortified_fill
// expect: overlap detected=@overlap
// valgrind: glibc before 2.38 lacks the functions
#include "test.h"

#include <dlfcn.h>
#include <wchar.h>

#ifdef FIXED
enum { ROOM = 5, APART = 8 };
#else
enum { ROOM = 4, APART = 1 };
#endif

typedef size_t Function(void *, const void *, size_t, size_t);
#define CALL(version, name, ...) ((Function *)dlvsym(RTLD_DEFAULT, #name, version))(__VA_ARGS__)
#define NEWER(...) CALL("GLIBC_2.38", __VA_ARGS__)

int main(void) {
    char *text = malloc(ROOM), local[16] = "abc";
    wchar_t *wide = malloc(ROOM * sizeof *wide);

    CHECK(NEWER(strlcpy, text, "ab", 100, 0) == 2 && strcmp(text, "ab") == 0);
    CHECK(NEWER(strlcpy, NULL, "abc", 0, 0) == 3);
    CHECK(NEWER(strlcat, text, "cdefg", 4, 0) == 7 && strcmp(text, "abc") == 0);
    CHECK(NEWER(strlcat, text, "d", 2, 0) == 3 && strcmp(text, "abc") == 0);
    CHECK(NEWER(wcslcpy, wide, L"abcdef", 3, 0) == 6 && NEWER(wcslcat, wide, L"xy", 4, 0) == 4);
    CHECK(wcscmp(wide, L"abx") == 0);

    CHECK(NEWER(strlcpy, text, "abcdef", 5, 0) == 6); // @strlcpy
    CHECK(strlen(text) == ROOM - 1);
    CHECK(NEWER(strlcat, strcpy(text, "ab"), "cd", 9, 0) == 4);                  // @strlcat
    CHECK(NEWER(__strlcpy_chk, text, "a", 5, ROOM) == 1);                        // @fortified_copy
    CHECK(NEWER(__strlcat_chk, text, "b", 5, ROOM) == 2);                        // @fortified_append
    CHECK(NEWER(wcslcpy, wide, L"abcd", 9, 0) == 4);                             // @wcslcpy
    CHECK(NEWER(wcslcat, wcscpy(wide, L"ab"), L"cd", 9, 0) == 4);                // @wcslcat
    CHECK(NEWER(__wcslcpy_chk, wide, L"a", 5, ROOM) == 1);                       // @wide_fortified_copy
    CHECK(NEWER(__wcslcat_chk, wide, L"b", 5, ROOM) == 2);                       // @wide_fortified_append
    CHECK(CALL("LIBBSD_0.0", strlcpy, text, "abcd", 5, 0) == 4);                 // @libbsd
    CHECK(NEWER(strlcpy, local + APART, local, 8, 0) == 3);                      // @overlap
    CHECK(NEWER(strlcpy, local, memcpy(text, "abcd", hide(+ROOM)), 2, 0) == 4);  // @unterminated
    CHECK(CALL("GLIBC_2.43", memset_explicit, text, 0, 5, 0) && !text[3]);       // @fill
    CHECK(CALL("GLIBC_2.43", __memset_explicit_chk, text, 0, 5, ROOM));          // @fortified_fill
    free(text);
    free(wide);
    return 0;
}
