// Each form of new gives usable, aligned memory, and each form of delete takes it back.
// expect: clean
// modes: glibc fast check guard
// flags: -std=c++17 -fsized-deallocation
#include "test.h"

#include <initializer_list>
#include <new>

static void *filled(void *block, size_t size, size_t align) {
    CHECK(block != nullptr && reinterpret_cast<uintptr_t>(hide(block)) % align == 0);
    return hide(memset(block, 1, size));
}

#define EVERY_FORM(NEW, DELETE)                                                                    \
    DELETE(filled(NEW(size), size, 16));                                                           \
    DELETE(filled(NEW(size), size, 16), size);                                                     \
    DELETE(filled(NEW(size, std::nothrow), size, 16), std::nothrow);                               \
    DELETE(filled(NEW(size, aligned), size, align), aligned);                                      \
    DELETE(filled(NEW(size, aligned), size, align), size, aligned);                                \
    DELETE(filled(NEW(size, aligned, std::nothrow), size, align), aligned, std::nothrow);          \
    DELETE(hide(static_cast<void *>(nullptr)), size)

int main() {
    for (size_t size : {0, 1, 24, 1000, 70000, 3 << 20})
        for (size_t align : {8, 64, 8192}) {
            auto aligned = std::align_val_t{align};
            EVERY_FORM(operator new, operator delete);
            EVERY_FORM(operator new[], operator delete[]);
        }
}
