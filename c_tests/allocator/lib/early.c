// Allocates from a constructor, and frees from a destructor.
#include "../process.h"

void *early_block;
static void *kept;

__attribute__((constructor)) static void start(void) {
    exercise_heap();
    early_block = filled(4, 100);
    kept = filled(5, 5000);
}

__attribute__((destructor)) static void stop(void) {
    CHECK(is_filled(kept, 5, 5000));
    free(kept);
    exercise_heap();
}
