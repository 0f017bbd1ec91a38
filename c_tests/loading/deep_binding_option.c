// RTLD_DEEPBIND is dropped with a notice, unless the option keeps it.
// expect: clean
// plugin: lib/namesake.c -fsemantic-interposition
// flags: -rdynamic
// args: plugin
// options: deepbind=1
// case: dropped
// args: main
// options: default
// stderr: ignoring RTLD_DEEPBIND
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
