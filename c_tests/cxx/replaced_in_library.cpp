// Operators in a library that comes after heapward are still the ones that the program gets.
// expect: clean
// modes: glibc fast check guard
// link: lib/counting.cpp -Wno-sized-deallocation
#include "test.h"

#include "lib/use_every_form.h"
