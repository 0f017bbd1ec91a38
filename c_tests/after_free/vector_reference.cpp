// A reference to an element outlives a `push_back`.
// expect: use-after-free size=16 offset=0
// options: default
// options: guard_method=mprotect
#include "test.h"

#include <vector>

int main() {
    std::vector<int> values(hide(4)); // @allocated
#ifdef FIXED
    values.reserve(5);
#endif
    int *first = hide(&values.front());
    values.push_back(1); // @freed
    observe(*first);         // @detected
}
