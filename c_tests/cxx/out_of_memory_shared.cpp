// new_handler and bad_alloc work with the shared libstdc++.
// expect: clean
// flags: -std=c++17
// modes: glibc fast check guard
// valgrind: its operator new cannot throw
#include "lib/exhaust.cpp"

int main() {
    exhaust();
}
