// Two threads each free one of two neighbouring blocks, then write hard to small blocks of their own.
// An allocator that gives the neighbours back to them makes the cores fight over a cache line.
#include "stress.h"

struct worker {
    void *gift;
    uint64_t rounds;
    uint64_t sum;
};

static void *hammer(void *argument) {
    struct worker *worker = argument;
    uint64_t sum = drop(worker->gift);
    for (uint64_t round = worker->rounds; round > 0; round--) {
        volatile unsigned char *block = make(16);
        for (int i = 0; i < 2000; i++) {
            block[15] = block[15] + 1;
        }
        sum += drop((void *)block);
    }
    worker->sum = sum;
    return NULL;
}

int main(int argc, char **argv) {
    uint64_t rounds = amount(argc, argv);
    struct worker workers[] = {{make(16), rounds, 0}, {make(16), rounds, 0}};
    in_threads(hammer, workers, sizeof *workers, 2);
    return finish(workers[0].sum + workers[1].sum);
}
