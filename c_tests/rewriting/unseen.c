// A plugin without the start files gives no sign that it is about to run, and the report says so.
// expect: clean
// plugin: lib/eager.c -pthread -nostartfiles
// stderr: libeager.so: it was loaded without the usual start files
#include "test.h"
#include <dlfcn.h>

int main(void) {
    void *plugin = dlopen("libeager.so", RTLD_NOW);
    CHECK(plugin && ((int (*)(void))dlsym(plugin, "finish"))() == 1000);
    return 0;
}
