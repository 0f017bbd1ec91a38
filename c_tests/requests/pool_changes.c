// Trimming, moving and destroying pools, and a pool whose blocks are cut up again.
// expect: clean
#include "test.h"
#include <valgrind/memcheck.h>

static int is_closed(const char *byte) {
    VALGRIND_DISABLE_ERROR_REPORTING;
    int result = VALGRIND_CHECK_MEM_IS_ADDRESSABLE(byte, 1) != 0;
    VALGRIND_ENABLE_ERROR_REPORTING;
    return result;
}

int main(void) {
    static char handles[2];
    char *arena = malloc(1000);
    VALGRIND_MAKE_MEM_NOACCESS(arena, 1000);
    VALGRIND_CREATE_MEMPOOL(handles, 0, 0);
    for (int at = 0; at < 400; at += 100)
        VALGRIND_MEMPOOL_ALLOC(handles, arena + at, 50);
    VALGRIND_MEMPOOL_TRIM(handles, arena, 225);
    CHECK(!is_closed(arena + 149) && is_closed(arena + 150) && !is_closed(arena + 224));
    CHECK(is_closed(arena + 225) && is_closed(arena + 300));

    VALGRIND_MOVE_MEMPOOL(handles, handles + 1);
    CHECK(!VALGRIND_MEMPOOL_EXISTS(handles) && VALGRIND_MEMPOOL_EXISTS(handles + 1));
    VALGRIND_MAKE_MEM_UNDEFINED(arena + 500, 60);
    VALGRIND_MEMPOOL_CHANGE(handles + 1, arena + 100, arena + 500, 60);
    VALGRIND_MEMPOOL_FREE(handles + 1, arena + 500);
    CHECK(is_closed(arena + 559) && !is_closed(arena + 100));
    VALGRIND_DESTROY_MEMPOOL(handles + 1);
    CHECK(is_closed(arena) && !VALGRIND_MEMPOOL_EXISTS(handles + 1));

    VALGRIND_CREATE_MEMPOOL_EXT(handles, 0, 0, VALGRIND_MEMPOOL_METAPOOL | VALGRIND_MEMPOOL_AUTO_FREE);
    VALGRIND_MEMPOOL_ALLOC(handles, arena + 600, 300);
    VALGRIND_MALLOCLIKE_BLOCK(arena + 600, 20, 0, 0);
    VALGRIND_MALLOCLIKE_BLOCK(arena + 700, 20, 0, 0);
    VALGRIND_MEMPOOL_FREE(handles, arena + 600);
    CHECK(is_closed(arena + 700));
    static char *volatile kept;
    kept = arena + 999;
    return kept == NULL;
}
