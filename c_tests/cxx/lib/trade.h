// Passes objects both ways between the program and trader.cpp.
#include "test.h"

#include <dlfcn.h>

int main() {
    void *plugin = dlopen("libtrader.so", RTLD_NOW);
    CHECK(plugin != nullptr);
    delete reinterpret_cast<long *(*)()>(dlsym(plugin, "make"))();
    reinterpret_cast<void (*)(long *)>(dlsym(plugin, "destroy"))(new long);
}
