// new_handler and bad_alloc work with a static runtime that the program exports.
// expect: clean
// modes: glibc fast check guard
// flags: -std=c++17 -static-libstdc++ -rdynamic
// valgrind: its operator new cannot throw
#include "lib/exhaust.cpp"

int main() {
    exhaust();
}
