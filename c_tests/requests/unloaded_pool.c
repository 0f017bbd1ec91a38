// A plugin's closed memory goes away with the plugin.
// expect: clean
// plugin: lib/static_pool.c
#include "test.h"
#include <dlfcn.h>

int main(void) {
    for (int round = 0; round < 3; round++) {
        void *plugin = dlopen("libstatic_pool.so", RTLD_NOW);
        CHECK(((int (*)(void))dlsym(plugin, "first_byte"))() == 0);
        ((void (*)(void))dlsym(plugin, "close_pool"))();
        CHECK(dlclose(plugin) == 0);
    }
    return 0;
}
