// Uses the heap at random, and now and then writes where it must not.
// Usage: scribble past|before|freed|anywhere SEED
#include "test.h"

#include <setjmp.h>
#include <signal.h>

enum { SLOTS = 400, STEPS = 6000 };

static struct {
    char *start;
    size_t size;
    int live;
} blocks[SLOTS];
static sigjmp_buf missed;
static volatile sig_atomic_t scribbling;

// A fault in the scribbling itself is the program's own. Any other is a crash inside the allocator.
static void on_fault(int signal) {
    if (scribbling) {
        siglongjmp(missed, 1);
    }
    _exit(100 + signal);
}

NOINLINE static void scribble(volatile char *at, size_t length) {
    int style = rand() % 4;
    // Zeros, ones, noise, or what looks most like metadata: a copy of nearby memory.
    volatile char *model = at + 16 * (1 + rand() % 8);
    scribbling = 1;
    if (sigsetjmp(missed, 1) == 0) {
        for (size_t i = 0; i < length; i++) {
            at[i] = style == 0 ? 0 : style == 1 ? -1 : style == 2 ? rand() : model[i];
        }
    }
    scribbling = 0;
}

int main(int argc, char **argv) {
    CHECK(argc == 3);
    const char *where = argv[1];
    srand(atoi(argv[2]));
    signal(SIGSEGV, on_fault);
    signal(SIGBUS, on_fault);
    for (int step = 0; step < STEPS; step++) {
        __auto_type block = &blocks[rand() % SLOTS];
        size_t size = 1 + rand() % (16 << rand() % 12), length = 1 + rand() % (8 << rand() % 8);
        if (step > SLOTS && rand() % 50 == 0 && block->start != NULL) {
            if (strcmp(where, "past") == 0 && block->live) {
                scribble(block->start + block->size, length);
            } else if (strcmp(where, "before") == 0 && block->live) {
                scribble(block->start - length, length);
            } else if (strcmp(where, "freed") == 0 && !block->live) {
                scribble(block->start, length < block->size ? length : block->size);
            } else if (strcmp(where, "anywhere") == 0) {
                scribble(block->start + rand() % 8192 - 4096, length);
            }
        } else if (block->live && rand() % 4 != 0) {
            free(block->start);
            block->live = 0;
        } else {
            block->start = hide(realloc(block->live ? block->start : NULL, size));
            block->size = size;
            block->live = block->start != NULL;
        }
    }
    return 0;
}
