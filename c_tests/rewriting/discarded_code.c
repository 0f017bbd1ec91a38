// The program gives back the pages of each file's code that it finds in its map, to save memory.
// expect: clean
// modes: glibc check
#include "test.h"
#include <sys/mman.h>

int main(int argc, char **argv) {
    volatile unsigned char *block = malloc(256);
    FILE *maps = fopen("/proc/self/maps", "r");
    char *start, *end, access[5];
    for (char line[512]; fgets(line, sizeof line, maps);) {
        CHECK(argc == 1 && sscanf(line, "%p-%p %4s", (void **)&start, (void **)&end, access) == 3);
        if (!strcmp(access, "r-xp") && strchr(line, '/'))
            CHECK(madvise(start, end - start, MADV_DONTNEED) == 0);
        for (int byte = 0; byte < 256; byte++) {
            block[byte] = byte;
            CHECK(block[byte] == byte && argv[0]);
        }
    }
    free((void *)block);
    return fclose(maps);
}
