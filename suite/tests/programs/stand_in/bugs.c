// One bug for each common kind of Valgrind's XML.
#include "test.h"
#include <unistd.h>

static void *kept;

NOINLINE void lose(void) {
    void **record = calloc(1, 24);
    *record = calloc(1, 100);
    use(record);
}

int main(void) {
    char *p = hide(malloc(16));
    use(write(1, p, 16));
    for (int i = 0; i < hide(3); i++) hide(p)[16] = 1;
    free(hide(p));
    observe(*hide(p));
    free(hide(p));
    use(kept = malloc(7));
    lose();
    return 0;
}
