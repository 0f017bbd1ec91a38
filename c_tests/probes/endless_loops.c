// Loops that never end on a freed block: the process is ended, with the reason.
// expect: use-after-free detected=@opcode
// args: bytecode
// options: hang_limit=1
// status: SIGABRT
// stderr: it spun for 1 s
// valgrind: the loops never end
// case: bytecode, without probes
// modes: guard
// options: hang_limit=1:probes=off
// case: a count from poison
// args: count
// modes: check
// expect: use-after-free detected=@count
// case: a link from poison crashes, and that is no second finding
// args: link
// modes: check
// expect: use-after-free detected=@link
// status: SIGSEGV
// stderr: crashed on a pointer that a reported read had given it
// case: a guarded block gets its count back
// args: count
// modes: guard
// expect: use-after-free detected=@count
// status: 23
// stderr: 1 finding
// case: and its link
// args: link
// modes: guard
// expect: use-after-free detected=@link
// status: 23
// stderr: 1 finding
// case: long work after a report is no such loop
// args: work
// modes: check
// expect: use-after-free detected=@once
// status: 23
// stderr: 1 finding
// case: nor is long work that reads past a live block in each round
// args: stencil
// modes: check
// expect: heap-overflow detected=@edge
// status: 23
// stderr: 1 finding
#include "busy.h"

#include <time.h>

struct node {
    unsigned char code[16];
    size_t count;
    struct node *next;
};

int main(int argc, char **argv) {
    CHECK(argc == 2);
    volatile struct node *node = busy_block(sizeof *node);
    node->count = 3;
    free(hide((void *)node));
    if (strcmp(argv[1], "bytecode") == 0) {
        for (unsigned at = 0; node->code[at % 16] != 1; at++) { // @opcode
        }
    } else if (strcmp(argv[1], "count") == 0) {
        for (size_t left = node->count; left != 0; left--) // @count
            keep_frame();
    } else if (strcmp(argv[1], "link") == 0) {
        while (node != NULL)
            node = node->next; // @link
    } else if (strcmp(argv[1], "stencil") == 0) {
        volatile char *row = hide(calloc(1, 1001));
        while (clock() < CLOCKS_PER_SEC * 3 / 2)
            for (int at = 0, last = hide(1001); at <= last; at++)
                observe(row[at] == 1); // @edge
        free((void *)row);
    } else {
        observe(node->code[0]); // @once
        while (clock() < CLOCKS_PER_SEC * 3 / 2) {
        }
    }
    return 0;
}
