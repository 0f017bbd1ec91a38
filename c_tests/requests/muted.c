// While errors are off, for a thread or for a range, even the kernel sees the real contents.
// expect: bad-pointer detected=@after_thread
// expect: bad-pointer detected=@after_range
// stdout: done
#include "test.h"
#include <sys/syscall.h>
#include <unistd.h>
#include <valgrind/memcheck.h>

int main(void) {
    char *block = strcpy(hide(calloc(1, 64)), "secret"), echo[7];
    volatile char *bytes = block;
    int ends[2];
    CHECK(pipe(ends) == 0);
    VALGRIND_MAKE_MEM_NOACCESS(block, 64);

    VALGRIND_DISABLE_ERROR_REPORTING;
    VALGRIND_DISABLE_ERROR_REPORTING;
    VALGRIND_ENABLE_ERROR_REPORTING;
    CHECK(bytes[0] == 's' && strlen(block) == 6 && syscall(SYS_write, ends[1], block, 7) == 7);
    observe(bytes[64]);
    VALGRIND_ENABLE_ERROR_REPORTING;
    CHECK(read(ends[0], echo, 7) == 7 && strcmp(echo, "secret") == 0 && VALGRIND_COUNT_ERRORS == 0);
    observe(bytes[0]); // @after_thread

    VALGRIND_DISABLE_ADDR_ERROR_REPORTING_IN_RANGE(block, 16);
    CHECK(bytes[1] == 'e' && strlen(block) == 6);
    VALGRIND_ENABLE_ADDR_ERROR_REPORTING_IN_RANGE(block, 16);
    observe(bytes[1]); // @after_range
    CHECK(VALGRIND_COUNT_ERRORS == 2);
    printf("done\n");
    free(block);
    return 0;
}
