// Checks that the forms which were not replaced reach those of counting.cpp.
#include <new>

extern int news, deletes;

int main() {
    for (int round = 1; round <= 2; round++) {
        delete hide(new long);
        delete[] hide(new long[4]);
        delete hide(new (std::nothrow) long);
        CHECK(news == 3 * round && deletes == 3 * round);
    }
}
