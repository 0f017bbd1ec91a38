// A probe finds only the functions that libc has, and a library keeps a name that is also libc's.
// A reference with no version gets the oldest, as it does from glibc.
// expect: clean
// modes: glibc fast check guard
// link: lib/own_names.c -fno-builtin -nostdlib -fno-stack-protector
#include "test.h"

#include <dlfcn.h>

extern char weak_strlcpy[] __asm__("strlcpy") __attribute__((weak));
int next_index(void);
void shift_right(char *, size_t);

int main(void) {
    void *libc = dlopen("libc.so.6", RTLD_NOW);
    const char *names[] = {"strlcpy", "strlcat", "wcslcpy", "__strlcpy_chk", "memset_explicit"};
    for (size_t at = 0; at < sizeof names / sizeof *names; at++)
        CHECK(!dlsym(RTLD_DEFAULT, names[at]) == !dlsym(libc, names[at]));
    CHECK(!hide(&weak_strlcpy[0]) == !dlsym(libc, "strlcpy"));
    CHECK(next_index() == 42);
    char text[] = "abc";
    shift_right(text, 2);
    CHECK(strcmp(text, "aab") == 0);
    return 0;
}
