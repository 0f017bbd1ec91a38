// A plugin's data and dynamic TLS hold blocks for as long as it is loaded.
// expect: leak bytes=10
// plugin: lib/holder.c
#include "lib/leaks.h"
#include <dlfcn.h>

static volatile pid_t sleeper;
static void *plugin;

static void hold(const char *function, void *block) {
    ((void (*)(void *))dlsym(plugin, function))(block);
}

static void *sleep_holding(void *unused) {
    hold("hold_in_tls", malloc(12));
    sleeper = gettid();
    pause();
    return unused;
}

int main(void) {
    CHECK((plugin = dlopen("libholder.so", RTLD_NOW)));
    hold("hold_in_data", malloc(10)); // @allocated
#ifdef FIXED
    hold("hold_in_tls", malloc(11));
    start_thread(sleep_holding, NULL);
    await_thread(&sleeper, 'S');
#else
    use(sleep_holding);
    dlclose(plugin);
#endif
    return 0;
}
