// new and delete disagree about a block's alignment.
// expect: mismatched-free size=1 detected=@dropped message~"no alignment for"
// expect: mismatched-free size=2 detected=@added message~"with no alignment"
// expect: mismatched-free size=3 detected=@changed message~"of 32 for a 3-byte block that was allocated with an alignment of 64"
// expect: mismatched-free size=4 detected=@array
// expect: mismatched-free size=5000 detected=@sized
// expect: mismatched-free size=6 detected=@small
// expect: mismatched-free size=7 detected=@both message~"has 9 bytes"
// options: default
// options: guard_budget=0
// flags: -std=c++17 -fsized-deallocation
// valgrind: version 3.19 does not compare alignments
// case: turned off
// options: mismatch=0
// expect: clean
#include "test.h"

#include <new>

#ifdef FIXED
#define WRONG(wrong, right) right
#else
#define WRONG(wrong, right) wrong
#endif

int main() {
    const std::align_val_t word{8}, line{64}, half{32};
    void *block = hide(operator new(1, line));
    WRONG(operator delete(block), operator delete(block, line)); // @dropped
    block = hide(operator new(2));
    WRONG(operator delete(block, line), operator delete(block)); // @added
    block = hide(operator new(3, line));
    operator delete(block, WRONG(half, line)); // @changed
    block = hide(operator new[](4, line, std::nothrow));
    WRONG(operator delete[](block, 4), operator delete[](block, 4, line)); // @array
    block = hide(operator new(5000, half));
    operator delete(block, 5000, WRONG(line, half)); // @sized
    block = hide(operator new(6, word));
    WRONG(operator delete(block), operator delete(block, word)); // @small
    block = hide(operator new(7, line));
    operator delete(block, WRONG(9, 7), WRONG(half, line)); // @both
    keep_frame();
}
