// A signal handler calls exit after each instruction of a free in turn, and an exit handler then uses the heap. The
// free is the first from a full slab, with the bin full too, so it changes the queue of slabs.
// expect: clean
// modes: fast
// launch: by-hand
// valgrind: it does not single-step
#include "process.h"

#include <signal.h>

enum { BLOCKS = 400, SIZE = 1024, VICTIM = 301, FINISHED = 99 };

static void *blocks[BLOCKS];
static volatile sig_atomic_t steps_left;

static void clean_up(void) {
    for (int i = 0; i < BLOCKS; i++) {
        free(blocks[i]);
    }
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = filled(i, i % 3 ? 48 : SIZE);
    }
    for (int i = 0; i < BLOCKS; i++) {
        CHECK(is_filled(blocks[i], i % 256, i % 3 ? 48 : SIZE));
    }
}

static void count_step(int signal) {
    if (--steps_left == 0) {
        exit(signal - SIGTRAP);
    }
}

static void flip_trap_flag(void) {
    __asm__ volatile("sub $128, %%rsp; pushf; xorl $0x100, (%%rsp); popf; add $128, %%rsp" ::: "memory");
}

static void *take(int index) {
    void *block = blocks[index];
    blocks[index] = NULL;
    return block;
}

static void exit_after(int steps) {
    for (int i = 0; i < BLOCKS; i++) {
        blocks[i] = hide(malloc(SIZE));
    }
    // The slabs pass through the queue, and keep its stale links.
    for (int i = 0; i < BLOCKS; i += 2) {
        free(take(i));
    }
    for (int i = 0; i < BLOCKS; i += 2) {
        blocks[i] = hide(malloc(SIZE));
    }
    for (int i = 1; i < 100; i += 2) {
        free(take(i));
    }
    atexit(clean_up);
    signal(SIGTRAP, count_step);
    steps_left = steps;
    void *victim = take(VICTIM);
    flip_trap_flag();
    free(victim);
    flip_trap_flag();
    _exit(FINISHED);
}

int main(void) {
    int status = 0, steps = 0;
    while (status == 0) {
        steps++;
        pid_t child = fork();
        if (child == 0) {
            exit_after(steps);
        }
        CHECK(waitpid(child, &status, 0) == child);
    }
    CHECK(WIFEXITED(status) && WEXITSTATUS(status) == FINISHED && steps > 50);
    return 0;
}
