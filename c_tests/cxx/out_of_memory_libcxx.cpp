// new_handler and bad_alloc work with libc++.
// expect: clean
// modes: glibc fast check guard
// flags: -std=c++17 -nodefaultlibs -lc++ -lc++abi -lc -lgcc_s
// valgrind: its operator new cannot throw
#include "lib/exhaust.cpp"

int main() {
    exhaust();
}
