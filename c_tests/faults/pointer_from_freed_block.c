// Without a guard page, a read of a freed block is caught when the poison is used as a pointer.
// expect: use-after-free size=16
// modes: check
// options: guard_budget=0
// flags: -O0
// status: SIGSEGV
#include "test.h"

struct node {
    long value;
    struct node *next;
};

int main(void) {
    struct node last = {1, NULL};
    struct node *first = malloc(sizeof *first); // @allocated
    first->next = &last;
    struct node *alias = hide(first);
#ifndef FIXED
    free(first); // @freed
#endif
    long value = alias->next->value; // @detected
#ifdef FIXED
    free(first);
#endif
    return value != 1;
}
