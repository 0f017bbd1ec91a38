// `__tls_get_addr` allocates and frees while a plugin with thread-local storage comes and goes.
// expect: clean
// modes: glibc fast check guard
// plugin: lib/thread_local.c
#include "process.h"

#include <dlfcn.h>

static void *use_plugin(void *unused) {
    for (int i = 0; i < 20; i++) {
        void *plugin = dlopen("libthread_local.so", RTLD_NOW);
        CHECK(plugin != NULL);
        char *(*thread_scratch)(void) = (char *(*)(void))dlsym(plugin, "thread_scratch");
        memset(thread_scratch(), i, 10000);
        exercise_heap();
        CHECK(is_filled(thread_scratch(), i, 10000) && dlclose(plugin) == 0);
    }
    return unused;
}

int main(void) {
    pthread_t other = start_thread(use_plugin, NULL);
    use_plugin(NULL);
    join(other);
    return 0;
}
