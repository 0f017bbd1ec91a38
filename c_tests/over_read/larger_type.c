// A block is read as a larger structure than it was made for.
// expect: heap-overflow size=16 offset=40
// options: default
// options: guard_method=mprotect
#include "test.h"

struct header {
    long type, length;
};

struct reply {
    struct header header;
    long body[3], status;
};

int main(void) {
#ifdef FIXED
    struct header *message = hide(calloc(1, sizeof(struct reply)));
#else
    struct header *message = hide(calloc(1, sizeof(struct header))); // @allocated
#endif
    observe(((struct reply *)message)->status); // @detected
    free(message);
    return 0;
}
