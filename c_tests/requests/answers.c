// Only under Valgrind's flags is a program told that it runs under Valgrind.
// expect: clean
// stdout: running 0, call 0, printed 0, bits 0 0, closed 0, other 77
// case: standing in
// options: valgrind=1
// stdout: running 1, call 42, printed 8, bits 1 3, closed -1, other 77
// stderr: hello 7
#include "test.h"
#include <valgrind/memcheck.h>

static long multiply(long thread, long left, long right) {
    return thread > 0 ? left * right : 0;
}

int main(void) {
    char *block = calloc(1, 8), bits[8] = {1};
    long running = RUNNING_ON_VALGRIND, product = VALGRIND_NON_SIMD_CALL2(multiply, 6, 7);
    int printed = VALGRIND_PRINTF("hello %d\n", 7), open = VALGRIND_GET_VBITS(block, bits, 8);
    CHECK(bits[0] == !running);
    long closed = VALGRIND_MAKE_MEM_NOACCESS(block, 8);
    long other = VALGRIND_DO_CLIENT_REQUEST_EXPR(77, VG_USERREQ_TOOL_BASE('H', 'G'), 0, 0, 0, 0, 0);
    printf("running %ld, call %ld, printed %d, bits %d %d, closed %ld, other %ld\n", running, product, printed, open,
           (int)VALGRIND_GET_VBITS(block, bits, 8), closed, other);
    free(block);
    return 0;
}
