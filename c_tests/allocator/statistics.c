// The statistics calls follow what the program holds.
// expect: clean
// modes: glibc fast check guard
// options: quarantine=0
// stderr: in use bytes
// flags: -Wno-deprecated-declarations
// valgrind: it has no mallinfo2
#include "process.h"

#include <malloc.h>

enum { COUNT = 2000, HUGE = 64 * MIB };

static size_t in_use(void) {
    struct mallinfo2 info = mallinfo2();
    CHECK(info.uordblks + info.fordblks <= info.arena);
    return info.uordblks + info.hblkhd;
}

static void follows(size_t size, int count) {
    static void *blocks[COUNT];
    size_t before = in_use(), bytes = size * count;
    for (int i = 0; i < count; i++) {
        blocks[i] = hide(malloc(size));
    }
    size_t during = in_use();
    // A guarded block takes whole pages.
    CHECK(during >= before + bytes * 3 / 4 && during <= before + 2 * bytes + count * 8192ul);
    struct mallinfo old = mallinfo();
    CHECK((size_t)old.uordblks + old.hblkhd == during);
    for (int i = 0; i < count; i++) {
        free(blocks[i]);
    }
    CHECK(in_use() <= during - bytes / 2);
}

int main(void) {
    follows(800, COUNT);
    follows(20000, COUNT);
    follows(HUGE, 2);
    CHECK(mallopt(M_ARENA_MAX, 1) == 1);
    malloc_stats();

    char *xml;
    size_t length;
    FILE *stream = open_memstream(&xml, &length);
    CHECK(malloc_info(1, stream) != 0);
    CHECK(malloc_info(0, stream) == 0 && fclose(stream) == 0);
    CHECK(strncmp(xml, "<malloc version=", 16) == 0 && strstr(xml, "</malloc>") != NULL);
    const char *system = strstr(xml, "<system type=\"current\" size=\"");
    CHECK(system != NULL && atol(strchr(system, 'z') + 4) > 0);
    free(xml);
    return 0;
}
