// The place that a plugin's copy was made for is taken, so it is moved.
// expect: heap-overflow size=5
// plugin: lib/eager.c -pthread
// env: STRAY=1
// valgrind: it lays out the address space itself
#include "test.h"
#include "lib/plugin.h"
#include <sys/mman.h>

int main(void) {
    // All but the top of 4 GiB, where the plugin then lands.
    size_t len = 4UL << 30, hole = 64 << 20;
    char *reserved = mmap(NULL, len, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(reserved != MAP_FAILED && munmap(reserved + len - hole, hole) == 0);
    use_plugin();
    return 0;
}
