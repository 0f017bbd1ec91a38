// Bytes that are declared defined may be sent out, also from a copy, and keep their values.
// expect: uninitialized-use detected=@undefined_again
// expect: uninitialized-use detected=@checked
#include "test.h"
#include <fcntl.h>
#include <unistd.h>
#include <valgrind/memcheck.h>

int main(void) {
    int fd = open("/dev/null", O_WRONLY);
    char *record = hide(malloc(64)), *copy = hide(malloc(64)), before[64];
    strcpy(record, "record");
    memcpy(before, record, hide(64));
    VALGRIND_MAKE_MEM_DEFINED(record, 64);
    VALGRIND_MAKE_MEM_DEFINED_IF_ADDRESSABLE(before, 64);
    CHECK(memcmp(before, record, hide(64)) == 0 && VALGRIND_CHECK_MEM_IS_DEFINED(record, 64) == 0);
    CHECK(write(fd, record, 64) == 64 && write(fd, record + 20, 30) == 30);
    CHECK(write(fd, memcpy(copy, record, hide(64)), 64) == 64);
#ifndef FIXED
    VALGRIND_MAKE_MEM_UNDEFINED(record, 64);
    CHECK(write(fd, record + 24, 40) == 40);                                       // @undefined_again
    CHECK(VALGRIND_CHECK_MEM_IS_DEFINED(record + 32, 4) == (size_t)(record + 32)); // @checked
#endif
    free(record);
    free(copy);
    return 0;
}
