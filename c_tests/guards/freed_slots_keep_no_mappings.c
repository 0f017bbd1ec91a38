// Without the advice for guard pages, only live blocks cost mappings, however many have come and gone.
// expect: clean
// modes: guard
// not-stderr: mappings
// valgrind: it does not pass filters on
#include "../allocator/kernel.h"
#include "../allocator/process.h"

enum { LIVE = 2000 };

static int count_mappings(void) {
    FILE *maps = fopen("/proc/self/maps", "r");
    int lines = 0;
    for (int letter; (letter = getc(maps)) != EOF;) {
        lines += letter == '\n';
    }
    fclose(maps);
    return lines;
}

int main(void) {
    static char *blocks[LIVE];
    answer_new_advice(EINVAL);
    for (int i = 0; i < 40000; i++) {
        int place = rand() % LIVE;
        free(blocks[place]);
        blocks[place] = filled(1, rand() % 4 ? 64 : 2000 << rand() % 4);
    }
    CHECK(count_mappings() < 2 * LIVE + 500);
    return 0;
}
