// A list is freed by a loop that takes each node's link after freeing the node.
// expect: use-after-free size=16
// options: default
// options: guard_method=mprotect
// launch: by-hand
#include "test.h"

struct node {
    long value;
    struct node *next;
};

int main(void) {
    struct node *list = hide(calloc(1, sizeof *list)); // @allocated
    for (struct node *node = list, *next; node != NULL; node = next) {
#ifdef FIXED
        next = node->next;
        free(node);
#else
        free(hide(node)); // @freed
        next = node->next; // @detected
#endif
    }
    return 0;
}
