// C++ holds blocks by interior and end pointers, and loses them in a cycle of shared pointers.
// expect: leak class=cycle-head blocks=1 allocated=any
// expect: leak class=indirect blocks=1 allocated=any
// valgrind: it calls the interior pointers possible leaks
#include "test.h"
#include <memory>
#include <string>

struct First {
    virtual ~First() = default;
};
struct Second {
    virtual ~Second() = default;
};
struct Both : First, Second {};
struct Partner {
    std::shared_ptr<Partner> other;
};

Second *volatile base;
std::string *volatile array, *volatile empty_array;

int main() {
    base = new Both;
    array = new std::string[3];
    empty_array = new std::string[hide(0)];
    auto first = std::make_shared<Partner>();
    first->other = std::make_shared<Partner>();
#ifndef FIXED
    first->other->other = first;
#endif
}
