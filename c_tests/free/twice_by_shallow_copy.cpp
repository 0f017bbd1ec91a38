// An object that owns a buffer is copied member by member, and both copies delete the buffer.
// expect: double-free size=80 detected=@delete freed=@delete
// options: default
// options: guard_budget=0
#include "test.h"

struct Samples {
    int *values;
    Samples() : values(new int[20]) {} // @allocated
#ifdef FIXED
    Samples(const Samples &) : Samples() {}
#else
    Samples(const Samples &) = default;
#endif
    NOINLINE ~Samples() {
        delete[] values; // @delete
        keep_frame();
    }
};

int main() {
    Samples first;
    Samples second = first;
    use(second.values);
}
