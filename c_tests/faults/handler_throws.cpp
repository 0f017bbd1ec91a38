// An exception that a handler throws reaches the faulting function.
// expect: clean
// modes: glibc check guard
// flags: -fnon-call-exceptions
// valgrind: it reports the read of NULL, which the program survives
#include "test.h"

#include <csignal>

int main() {
    std::signal(SIGSEGV, [](int signal) { throw signal; });
    try {
        return *hide(static_cast<volatile int *>(nullptr)) + 1;
    } catch (int signal) {
        return signal != SIGSEGV;
    }
}
