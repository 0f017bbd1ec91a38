// A list that would overflow the stack of a recursive marker, kept or lost.
// expect: leak class=cycle-head bytes=16 blocks=1
// expect: leak class=indirect bytes=15999984 blocks=999999
// modes: check
// valgrind: it does not call the list definitely lost
#include "lib/leaks.h"

struct node {
    struct node *next, *previous;
};

struct node *volatile list;

int main(void) {
    for (int i = 0; i < 1000000; i++) {
        struct node *node = calloc(1, sizeof *node); // @allocated
        node->next = list;
        if (list)
            list->previous = node;
        list = node;
    }
#ifndef FIXED
    list = NULL;
#endif
    return 0;
}
