// A vector is indexed at its size.
// expect: heap-overflow size=48 offset=48 detected=@access
// options: probes=off
// case: unguarded
// modes: check
// options: guard_budget=0 probes=off
// expect: heap-overflow size=48 offset=48
// case: probed
// options: default
// options: guard_budget=0
// expect: heap-overflow size=48 offset=48 detected=@access
#include "test.h"

#include <vector>

int main() {
    std::vector<int> totals(hide(12)); // @allocated
#ifdef FIXED
    size_t last = totals.size() - 1;
#else
    size_t last = totals.size();
#endif
    totals[hide(last)] = 1; // @access
    use(totals.data());
}
