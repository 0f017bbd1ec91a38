// Without the checker every call does nothing. The header suits strict C++.
// expect: clean
// modes: glibc fast
// flags: -std=c++11 -pedantic -Wshadow -Wconversion -Wold-style-cast -Wzero-as-null-pointer-constant
// valgrind: the program leaks on purpose, to show that nothing checks it
#include "test.h"
#include <heapward.h>

int main() {
    char *block = hide(new char[10]);
    heapward_mark();
    heapward_ignore(block);
    heapward_add_root(block, 10);
    heapward_remove_root(block, 10);
    heapward_verify();
    use(new int);
    CHECK(!heapward_is_active() && heapward_check_leaks() == 0);
    CHECK(heapward_check_leaks_since_mark() == 0 && heapward_collect() == 0);
    CHECK(!dlerror());
    delete[] block;
}
