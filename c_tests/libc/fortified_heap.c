// In a fortified build libc would abort, naming neither block nor line. These are reported, and
// the program goes on.
// expect: heap-overflow size=8 detected=@strcpy
// expect: heap-overflow size=8 detected=@memcpy
// expect: heap-overflow size=8 detected=@sprintf
// expect: heap-overflow size=8 detected=@read
// options: default
// options: guard_budget=0
// stdin: more than eight bytes
// flags: -D_FORTIFY_SOURCE=2
// valgrind: it stops at the first, where libc aborts
#include "test.h"

#ifdef FIXED
#define SIZE 9
#else
#define SIZE 8
#endif

int main(void) {
    const char *text = hide(&"12345678"[0]);
    char *block = malloc(SIZE); // @allocated
    strcpy(block, text);        // @strcpy
    use(block);
    memcpy(block, text, hide(9)); // @memcpy
    use(block);
    sprintf(block, "1%s", text + 1);                // @sprintf
    CHECK(read(STDIN_FILENO, block, hide(9)) == 9); // @read
    free(block);
    return 0;
}
