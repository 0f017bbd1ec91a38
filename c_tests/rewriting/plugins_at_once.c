// Threads load and unload plugins of their own at the same time, from files that have no name.
// expect: clean
// plugin: lib/tiny.c
// flags: -pthread
// not-stderr: were not checked
#include "test.h"
#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

static void *cycle(void *path) {
    int copy = memfd_create("plugin", 0), file = open(path, O_RDONLY);
    char name[40];
    CHECK(sendfile(copy, file, NULL, 1 << 20) > 0 && sprintf(name, "/proc/self/fd/%d", copy) > 0);
    for (int round = 0; round < 200; round++) {
        void *plugin = dlopen(name, RTLD_NOW);
        CHECK(plugin && ((int (*)(int *))dlsym(plugin, "next"))(&round) == round + 1 && dlclose(plugin) == 0);
    }
    return NULL;
}

int main(void) {
    Dl_info found;
    pthread_t threads[4];
    void *plugin = dlopen("libtiny.so", RTLD_NOW);
    CHECK(plugin && dladdr(dlsym(plugin, "next"), &found));
    for (int i = 0; i < 4; i++)
        CHECK(pthread_create(&threads[i], NULL, cycle, (void *)found.dli_fname) == 0);
    for (int i = 0; i < 4; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
    return dlclose(plugin);
}
