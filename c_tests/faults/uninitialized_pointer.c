// A pointer in a new block is used before it is set. The report names the block.
// expect: uninitialized-use size=32
// status: SIGSEGV
// args: read
// case: write
// args: write
// case: call
// args: call
// case: index
// args: index
// case: libc
// args: libc
// case: function_with_a_frame
// args: frame
#include "test.h"

struct node {
    struct node *next;
    void (*visit)(void);
    size_t index;
    const char *digits;
};

static void visit(void) {}

NOINLINE static void first_digit(const char *digits) {
    use(__builtin_frame_address(0));
    use(*digits); // @detected
}

NOINLINE static void follow(struct node *node, char way) {
    static size_t table[4];
    if (way == 'r')
        use(node->next->index); // @detected
    if (way == 'w')
        node->next->index = 1; // @detected
    if (way == 'c')
        node->visit(); // @detected
    if (way == 'i')
        use(hide(&table[0])[node->index]); // @detected
    if (way == 'l')
        use(strverscmp(node->digits, "1")); // @detected
    if (way == 'f')
        first_digit(node->digits);
    use(node);
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    void *other = hide(malloc(64));
    struct node *node = malloc(sizeof *node); // @allocated
#ifdef FIXED
    *node = (struct node){node, visit, 0, "2"};
#endif
    use(visit);
    follow(hide(node), *arguments[1]);
    free(node);
    free(other);
    return 0;
}
