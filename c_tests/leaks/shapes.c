// Direct leaks, what they hold, and cycles: each cycle that nothing holds has exactly one head.
// expect: leak class=direct bytes=16 allocated=@root
// expect: leak class=indirect bytes=24 allocated=@child held_by=@root
// expect: leak class=indirect bytes=64 blocks=2 allocated=@held_ring held_by=@root
// expect: leak class=direct bytes=40 allocated=@itself
// expect: leak class=indirect bytes=96 blocks=2 allocated=@lower_ring held_by=@head
// expect: leak class=cycle-head bytes=56 allocated=@head
// expect: leak class=indirect bytes=72 allocated=@member held_by=@head
// options: default
// options: guard_budget=0
#include "lib/leaks.h"

struct node {
    struct node *next, *other;
};

static void join(struct node *first, struct node *second) {
    first->next = second;
    second->next = first;
    use(first);
}

int main(void) {
    struct node *pair[2];
    struct node *root = calloc(1, 16); // @root
    root->next = calloc(1, 24);        // @child
    for (int i = hide(0); i < hide(2); i++)
        pair[i] = calloc(1, 32); // @held_ring
    join(pair[0], pair[1]);
    root->other = pair[1];
    use(root);

    struct node *itself = calloc(1, 40); // @itself
    join(itself, itself);

    // This ring is older than the one that holds it, so the search meets it first.
    for (int i = hide(0); i < hide(2); i++)
        pair[i] = calloc(1, 48); // @lower_ring
    join(pair[0], pair[1]);
    struct node *head = calloc(1, 56);   // @head
    struct node *member = calloc(1, 72); // @member
    member->other = pair[0];
    join(head, member);
    return 0;
}
