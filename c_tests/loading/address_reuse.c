// Two plugins take turns at one address. Each leak is put down to the right one, though both are gone.
// expect: leak blocks=3 bytes=72 allocated=@first,@caller
// expect: leak blocks=3 bytes=120 allocated=@second,@caller
// plugin: lib/first.c
// plugin: lib/second.c
// args: dlclose
// case: unseen_dlclose
// args: unseen
#include "test.h"

#include <dlfcn.h>

int main(int count, char **arguments) {
    CHECK(count == 2);
    // libc unloads modules of its own without calling the exported function.
    void *scope = *arguments[1] == 'u' ? dlopen("libc.so.6", RTLD_NOW) : RTLD_DEFAULT;
    int (*close_plugin)(void *) = dlsym(scope, "dlclose");
    void (*previous)(void) = NULL;
    int reuses = 0;
    for (int round = 0; round < hide(6); round++) {
        void *plugin = dlopen(round % 2 ? "./libsecond.so" : "./libfirst.so", RTLD_NOW);
        CHECK(plugin != NULL);
        void (*lose)(void) = dlsym(plugin, "lose");
        lose(); // @caller
        reuses += lose == previous;
        previous = lose;
        CHECK(close_plugin(plugin) == 0);
    }
    CHECK(reuses > 0 && chdir("/") == 0);
    return 0;
}
