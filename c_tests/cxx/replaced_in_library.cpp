// Operators in a library that comes after heapward are still the ones that the program gets.
// expect: clean
// valgrind: it takes over the replaced operators, which then count nothing
// modes: glibc fast check guard
// link: lib/counting.cpp -Wno-unknown-warning-option -Wno-sized-deallocation
#include "test.h"

#include "lib/use_every_form.h"
