#include <valgrind/memcheck.h>

static char memory[1 << 20];

void close_pool(void) {
    VALGRIND_MAKE_MEM_NOACCESS(memory, sizeof memory);
}

int first_byte(void) {
    char *volatile start = memory;
    return *start;
}
