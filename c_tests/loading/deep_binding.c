// Blocks cross safely to and from a plugin that is opened with RTLD_DEEPBIND.
// expect: clean
// plugin: lib/exchange.c
// modes: glibc fast check guard
#include "test.h"

#include <dlfcn.h>

int main(void) {
    void *plugin = dlopen("libexchange.so", RTLD_NOW | RTLD_DEEPBIND);
    CHECK(plugin != NULL);
    char *(*exchange)(char *) = dlsym(plugin, "exchange");
    free(exchange(strdup("text")));
    return dlclose(plugin);
}
