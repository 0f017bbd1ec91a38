// Freed blocks are handed to the kernel, which answers a guard page with EFAULT and no signal.
// expect: use-after-free size=6 detected=@write
// expect: use-after-free size=6 detected=@read
// expect: use-after-free size=6 detected=@open
// options: default
// options: guard_budget=0
#include "test.h"

#include <fcntl.h>

int main(void) {
    int ends[2];
    CHECK(pipe(ends) == 0);
    char *name = malloc(6); // @allocated
    char *kept = hide(strcpy(name, "notes"));
#ifndef FIXED
    free(name); // @freed
#endif
    CHECK(write(ends[1], kept, 6) == 6); // @write
    CHECK(read(ends[0], kept, 6) == 6);  // @read
    CHECK(open(kept, O_RDONLY) < 0);     // @open
#ifdef FIXED
    free(name);
#endif
    return 0;
}
