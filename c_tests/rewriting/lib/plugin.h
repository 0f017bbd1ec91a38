// Loads the plugin `eager`, runs it and unloads it.
#include <dlfcn.h>

static inline void use_plugin(void) {
    void *plugin = dlopen("libeager.so", RTLD_NOW);
    CHECK(plugin && ((int (*)(void))dlsym(plugin, "finish"))() == 1000 && dlclose(plugin) == 0);
}
