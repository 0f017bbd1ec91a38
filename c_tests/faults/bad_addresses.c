// An access outside the heap is classified, and the process dies of its own signal.
// status: SIGSEGV
// args: null
// expect: bad-pointer message~"reads memory at address 0" detected=@read
// case: member
// args: member
// expect: bad-pointer message~"writes memory at address 0x28, close to NULL" detected=@write
// case: unmapped
// args: unmapped
// expect: bad-pointer message~"where nothing is mapped" detected=@read
// case: non_canonical
// args: non_canonical
// expect: bad-pointer message~"writes memory at 0x4141414141414141" detected=@write
// case: literal
// args: literal
// expect: bad-pointer message~"read-only" detected=@write
// case: scanf
// args: scanf
// expect: bad-pointer message~"close to NULL" detected=@scanf
// case: call
// args: call
// expect: bad-pointer message~"jumps to code at address 0" detected=@call
// case: truncated_file
// args: truncated_file
// status: SIGBUS
// expect: bad-pointer message~"mapped itself" detected=@read
#include "test.h"

#include <sys/mman.h>

static char valid[8];

#ifdef FIXED
#define BAD(address) ((void)(address), hide((void *)valid))
#else
#define BAD(address) hide((void *)(address))
#endif

NOINLINE static void read_from(const char *address) {
    use(*address); // @read
}

NOINLINE static void write_to(char *address) {
    *address = 1; // @write
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    const char *way = arguments[1];
    if (strcmp(way, "null") == 0)
        read_from(BAD(0));
    if (strcmp(way, "member") == 0)
        write_to(BAD(40));
    if (strcmp(way, "unmapped") == 0)
        read_from(BAD(0x123456789000));
    if (strcmp(way, "non_canonical") == 0)
        write_to(BAD(0x4141414141414141));
    if (strcmp(way, "literal") == 0)
        write_to(BAD("text"));
    if (strcmp(way, "scanf") == 0)
        CHECK(sscanf("7", "%d", (int *)BAD(12)) == 1); // @scanf
    if (strcmp(way, "truncated_file") == 0)
        read_from(BAD(mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, memfd_create("", 0), 0)));
    if (strcmp(way, "call") == 0) {
        void (*function)(char *) = BAD(0) ? write_to : NULL;
        hide(function)(valid); // @call
    }
    return 0;
}
