// dlopen still sees the program as its caller, and so searches the program's RUNPATH.
// expect: clean
// plugin: lib/exchange.c
// flags: -Wl,--enable-new-dtags
// modes: glibc fast check guard
#include "test.h"

#include <dlfcn.h>

int main(void) {
    CHECK(dlopen("libexchange.so", RTLD_NOW) != NULL);
    CHECK(dlopen("$ORIGIN/libexchange.so", RTLD_NOW) != NULL);
    CHECK(dlopen("libmissing.so", RTLD_NOW) == NULL && strstr(dlerror(), "libmissing.so"));
    return 0;
}
