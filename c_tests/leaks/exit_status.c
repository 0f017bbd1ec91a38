// A leak changes the status only with `exitcode`, and buffered output is not lost.
// expect: leak
// launch: by-hand
// stdout: buffered
// status: 3
// case: exitcode
// options: exitcode=42
// status: 42
// case: no_scan
// expect: clean
// options: exitcode=42:leaks=0
// status: 3
#include "lib/leaks.h"

int main(void) {
    lose(10); // @allocated
    printf("buffered");
    return 3;
}
