// One byte past the end, and one before the start, is enough at every size.
// expect: heap-overflow count=1200 allocated=@high
// expect: heap-underflow count=1200 allocated=@low
// modes: check
// options: guard_budget=0
#include "test.h"

int main(void) {
    for (size_t step = 0; step < 1200; step++) {
        size_t size = step < 1100 ? step : (step - 1099) * 4096 - step % 2 * 8;
        char *high = hide(malloc(size)); // @high
        char *low = hide(malloc(size));  // @low
#ifndef FIXED
        high[size] = 0;
        low[-1] = 0;
#endif
        free(hide(high));
        free(hide(low));
    }
    return 0;
}
