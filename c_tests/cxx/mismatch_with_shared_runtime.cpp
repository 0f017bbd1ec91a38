// Where no module has private operators, mixing them with malloc and free is reported.
// expect: mismatched-free size=5 allocated=@copied detected=@deleted
// expect: mismatched-free size=64 allocated=@aligned detected=@released
#include "test.h"

#include <new>

struct alignas(64) Line {};

int main() {
    char *copy = hide(strdup(hide(+"text"))); // @copied
    Line *line = hide(new (std::nothrow) Line); // @aligned
#ifdef FIXED
    free(copy);
    delete line;
#else
    delete[] copy; // @deleted
    free(line);    // @released
#endif
    keep_frame();
}
