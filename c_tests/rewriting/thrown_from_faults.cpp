// A handler throws, and the exception is caught in the function that faulted.
// expect: heap-overflow size=5
// modes: glibc check guard
// flags: -fnon-call-exceptions
// valgrind: it reports the null pointer
#include "test.h"
#include "lib/stray.h"
#include <signal.h>

static int destroyed;

struct Guard {
    ~Guard() { destroyed++; }
};

NOINLINE static int quotient(int *dividend, int *divisor) {
    Guard guard;
    return *dividend / *divisor;
}

NOINLINE static int attempt(int *dividend, int *divisor) {
    try {
        return quotient(dividend, divisor);
    } catch (int signal) {
        return -signal;
    }
}

int main() {
    struct sigaction action = {};
    action.sa_handler = [](int signal) { throw signal; };
    action.sa_flags = SA_NODEFER;
    CHECK(sigaction(SIGSEGV, &action, nullptr) == 0 && sigaction(SIGFPE, &action, nullptr) == 0);
    int zero = 0, six = 6;
    CHECK(attempt(&six, &six) == 1 && attempt(nullptr, &six) == -SIGSEGV && attempt(&six, &zero) == -SIGFPE);
#ifndef __clang__
    CHECK(destroyed == 3);
#endif
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
