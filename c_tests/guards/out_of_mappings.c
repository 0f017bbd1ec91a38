// More blocks are live than `mprotect` can guard. Heapward says so and goes on with canaries, and the program can
// still map memory and start a thread.
// expect: heap-overflow size=32 offset=32
// modes: guard
// options: guard_method=mprotect probes=off
// stderr: mappings
// case: probed
// options: guard_method=mprotect
// expect: heap-overflow size=32 offset=32 detected=@access
#include "../allocator/process.h"

// Each guarded block takes two mappings, and `vm.max_map_count` is 65530 by default.
enum { BLOCKS = 40000 };
static void *blocks[BLOCKS];

static void *work(void *unused) {
    exercise_heap();
    return unused;
}

int main(void) {
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = filled(i, 32);
    }
    char *late = hide(malloc(32)); // @allocated
#ifdef FIXED
    late[31] = 1;
#else
    late[32] = 1; // @access
#endif
    free(hide(late)); // @detected
    join(start_thread(work, NULL));
    for (int i = 0; i < BLOCKS; i++) {
        CHECK(is_filled(blocks[i], i, 32));
        free(blocks[i]);
    }
    return 0;
}
