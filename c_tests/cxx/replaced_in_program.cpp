// A program that replaces some operators gets all of its calls, and no false mismatch.
// expect: clean
// valgrind: it takes over the replaced operators, which then count nothing
// modes: glibc fast check guard
// flags: -Wno-unknown-warning-option -Wno-sized-deallocation -fsized-deallocation
#include "lib/counting.cpp"
#include "lib/use_every_form.h"
