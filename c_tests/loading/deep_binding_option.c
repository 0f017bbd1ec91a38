// RTLD_DEEPBIND is dropped with a notice, unless the option keeps it.
// expect: clean
// plugin: lib/namesake.c -fsemantic-interposition
// flags: -rdynamic
// launch: by-hand
// case: dropped
// args: main
// stderr: ignoring RTLD_DEEPBIND
// case: kept
// args: plugin
// options: deepbind=1
// not-stderr: RTLD_DEEPBIND
#include "test.h"

#include <dlfcn.h>

int origin(void) {
    return 'm';
}

int main(int count, char **arguments) {
    void *plugin = dlopen("libnamesake.so", RTLD_NOW | RTLD_DEEPBIND);
    CHECK(count == 2 && plugin != NULL);
    CHECK(((int (*)(void))dlsym(plugin, "ask_origin"))() == *arguments[1]);
    return 0;
}
