// Closed memory keeps its contents, and loses its state when it is freed, moved, mapped again or left.
// expect: clean
#include "test.h"
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>
#include <valgrind/memcheck.h>

enum { PAGE = 4096, CANARY = 0xf7, OPEN = PROT_READ | PROT_WRITE, PRIVATE = MAP_PRIVATE | MAP_ANONYMOUS };

NOINLINE static int is_all(const void *start, size_t size, int value) {
    for (size_t at = 0; at < size; at++)
        if (((const volatile unsigned char *)start)[at] != value)
            return 0;
    return 1;
}

static char *closed(char *start, size_t size, int value) {
    memset(start, value, size);
    VALGRIND_MAKE_MEM_NOACCESS(start, size);
    return start;
}

static void heap(void) {
    for (size_t size = 24; size < 3000000; size *= 3)
        for (int round = 0; round < (size < 1000 ? 300 : 3); round++) {
            char *block = closed(malloc(size), size, 5);
            VALGRIND_MAKE_MEM_DEFINED(block + 3, size / 2);
            CHECK(is_all(block + 3, size / 2, 5));
            block = realloc(block, size + 100);
            VALGRIND_MAKE_MEM_DEFINED(block, size);
            CHECK(is_all(block, size, 5));
            free(closed(block, size, 6));
            block = memset(hide(malloc(size)), CANARY, size);
            VALGRIND_MAKE_MEM_DEFINED(block, size);
            CHECK(is_all(block, size, CANARY));
            free(block);
        }
}

static void mappings(void) {
    char *pages = closed(mmap(NULL, 4 * PAGE, OPEN, PRIVATE, -1, 0), 4 * PAGE, 1);
    CHECK(munmap(pages, PAGE) == 0 && mmap(pages, PAGE, OPEN, PRIVATE | MAP_FIXED_NOREPLACE, -1, 0) == pages);
    CHECK(mmap(pages + PAGE, PAGE, OPEN, PRIVATE | MAP_FIXED, -1, 0) == pages + PAGE);
    memset(pages, CANARY, 2 * PAGE);
    CHECK(madvise(pages + 2 * PAGE, PAGE, MADV_DONTNEED) == 0 && mprotect(pages + 3 * PAGE, PAGE, PROT_READ) == 0);
    VALGRIND_MAKE_MEM_NOACCESS(pages + 3 * PAGE, PAGE);
    VALGRIND_MAKE_MEM_DEFINED(pages, 4 * PAGE);
    CHECK(is_all(pages, 2 * PAGE, CANARY) && is_all(pages + 2 * PAGE, PAGE, 0) && is_all(pages + 3 * PAGE, PAGE, 1));

    char *moved = mremap(closed(pages, PAGE, 2), PAGE, 64 * PAGE, MREMAP_MAYMOVE);
    VALGRIND_MAKE_MEM_DEFINED(moved, PAGE);
    CHECK(is_all(moved, PAGE, 2));

    char *guarded = aligned_alloc(PAGE, 4 * PAGE);
    CHECK(mprotect(guarded, PAGE, PROT_NONE) == 0);
    VALGRIND_MAKE_MEM_NOACCESS(guarded, 2 * PAGE);
    CHECK(mprotect(guarded, PAGE, OPEN) == 0);
    free(guarded);
}

static void shared(void) {
    char *page = closed(mmap(NULL, PAGE, OPEN, MAP_SHARED | MAP_ANONYMOUS, -1, 0), PAGE, 3);
    if (fork() == 0) {
        VALGRIND_MAKE_MEM_DEFINED(page, PAGE);
        memset(page, CANARY, PAGE);
        _exit(0);
    }
    wait(NULL);
    VALGRIND_MAKE_MEM_DEFINED(page, PAGE);
    CHECK(is_all(page, PAGE, CANARY));
}

NOINLINE static void frame(int closes) {
    char local[256];
    memset(hide(&local[0]), closes ? 4 : CANARY, sizeof local);
    if (closes) {
        VALGRIND_MAKE_MEM_NOACCESS(local, sizeof local);
    } else {
        VALGRIND_MAKE_MEM_DEFINED(local, sizeof local);
        CHECK(is_all(local, sizeof local, CANARY));
    }
}

int main(void) {
    heap();
    mappings();
    shared();
    frame(1);
    frame(0);
    return 0;
}
