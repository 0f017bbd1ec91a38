// A wrong option gets a line that names it and the nearest valid one; the program runs all the same.
// expect: clean
// modes: fast check
// launch: by-hand
// options: exitcod=3
// stderr: exitcod
// stderr: exitcode
// stdout: ran
// case: bad value
// options: guard_side=befor
// stderr: guard_side
// stderr: before
#include "process.h"

int main(void) {
    exercise_heap();
    puts("ran");
    return 0;
}
