// An exception that a handler throws passes through the faulting function.
// expect: clean
// modes: glibc check guard
// valgrind: it reports the read of NULL, which the program survives
#include "test.h"

#include <csignal>

static int read_null() { return *hide(static_cast<volatile int *>(nullptr)); }

int main() {
    std::signal(SIGSEGV, [](int signal) { throw signal; });
    try {
        return hide(&read_null)() + 1;
    } catch (int signal) {
        return signal != SIGSEGV;
    }
}
