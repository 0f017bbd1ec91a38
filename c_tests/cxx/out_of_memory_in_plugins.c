// A C program opens plugins with three C++ runtimes, locally. Each gets its own handler and exceptions.
// expect: clean
// modes: glibc fast check guard
// plugin: lib/exhaust.cpp -std=c++17
// plugin: lib/exhaust_static.cpp -std=c++17 -static-libstdc++
// plugin: lib/exhaust_libcxx.cpp -std=c++17 -nodefaultlibs -lc++ -lc++abi -lc -lgcc_s
// valgrind: its operator new cannot throw
#include "test.h"

#include <dlfcn.h>

int main(void) {
    const char *names[] = {"libexhaust.so", "libexhaust_static.so", "libexhaust_libcxx.so"};
    void *plugins[3];
    for (int i = 0; i < 3; i++)
        CHECK((plugins[i] = dlopen(names[i], RTLD_LAZY | RTLD_LOCAL)) != NULL);
    for (int i = 0; i < 3; i++)
        ((void (*)(void))dlsym(plugins[i], "exhaust"))();
    return 0;
}
