// Each call formats into a buffer that it also reads. The results are those of glibc alone.
// expect: overlap detected=@fortified
// expect: overlap detected=@bounded
// expect: overlap detected=@global
// expect: overlap detected=@appended
// expect: overlap detected=@format
// expect: overlap detected=@wide
// flags: -fno-builtin -U_FORTIFY_SOURCE -Wno-format-security
// valgrind: it does not look into printf
#include "test.h"

#include <dlfcn.h>

#include "lib/fortified.h"

static char global[64];

// libc's own function, which we do not see.
#define NATIVE(name) ((__typeof__(&name))dlsym(dlopen("libc.so.6", RTLD_NOW), #name))
#ifdef FIXED
#define SOURCE(buffer) (buffer + 32)
#else
#define SOURCE(buffer) hide(&buffer[0])
#endif

// Makes the call on `buffer`, and natively on a copy. In the arguments, either is `p`.
#define SAME(buffer, name, ...)                                                                    \
    do {                                                                                           \
        __typeof__(*buffer) copy[64] = {'a', 'b', 'c', [32] = 'd'}, *p = copy;                     \
        memcpy(buffer, copy, sizeof copy);                                                         \
        int expected = NATIVE(name)(__VA_ARGS__);                                                  \
        p = buffer;                                                                                \
        CHECK(name(__VA_ARGS__) == expected && memcmp(buffer, copy, sizeof copy) == 0);            \
    } while (0)

int main(void) {
    char local[64], *heap = malloc(64);
    wchar_t wide[64];
    SAME(local, __sprintf_chk, p, 1, 64, "%s-more", SOURCE(p)); // @fortified
    SAME(heap, snprintf, p, 100, "%s-more", SOURCE(p));         // @bounded
    SAME(global, sprintf, p, "<%.2s>", SOURCE(p));              // @global
    SAME(heap, sprintf, p + 3, "%s", SOURCE(p));                // @appended
    SAME(local, snprintf, p, 20, SOURCE(p));                    // @format
    SAME(wide, swprintf, p, 64, L"%ls-more", SOURCE(p));        // @wide

    // None of these reads what it writes, and plain sprintf promises the last.
    SAME(heap, sprintf, p + 3, "%.3s", hide(p));
    SAME(heap, sprintf, p + 4, "%s", hide(p));
    SAME(global, snprintf, p, 64, "%31s", hide(p + 32));
    SAME(local, snprintf, p, 0, "%s", hide(p));
    SAME(global, sprintf, p, "%s-more", hide(p));
    free(heap);
    return 0;
}
