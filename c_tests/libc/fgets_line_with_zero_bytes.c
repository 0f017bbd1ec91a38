// The line that overflows has a zero byte early on, so its string length is no guide.
// expect: heap-overflow size=8 offset=8
// options: default
// options: guard_budget=0
#include "test.h"

int main(void) {
    char input[] = "a\0cdefghijkl\nnext\n";
    FILE *stream = fmemopen(input, sizeof input - 1, "r");
#ifdef FIXED
    char *line = malloc(64);
#else
    char *line = malloc(8); // @allocated
#endif
    CHECK(fgets(hide(line), 64, stream) == line); // @detected
    CHECK(fgets(hide(line), 64, stream) == line && strcmp(line, "next\n") == 0);
    free(line);
    fclose(stream);
    return 0;
}
