// Wrappers work before heapward's constructor: in an indirect function's resolver, and in an
// earlier constructor. The same functions are checked afterwards.
// expect: heap-overflow size=4
// link: lib/first_of_all.c -fno-builtin -Wl,-z,initfirst
// flags: -fno-builtin
#include "test.h"

extern char early_text[];

static int chosen(void) { return 1; }

__attribute__((used)) static int (*resolve(void))(void) {
    char name[8];
    return strcmp(strcpy(name, "chosen"), "chosen") == 0 ? chosen : NULL;
}

int indirect(void) __attribute__((ifunc("resolve")));

int main(void) {
    CHECK(indirect() == 1 && strcmp(early_text, "early 5 0.5") == 0);
#ifdef FIXED
    char *block = malloc(5);
#else
    char *block = malloc(4); // @allocated
#endif
    memcpy(hide(block), early_text, 5); // @detected
    free(block);
    return 0;
}
