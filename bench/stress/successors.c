// Each generation of threads takes over the blocks that the one before left behind, as a server's workers do.
#include "stress.h"

enum { THREADS = 4 };

int main(int argc, char **argv) {
    struct pool pools[THREADS];
    for (int i = 0; i < THREADS; i++) {
        pools[i] = new_pool(10000, 6, 20000, i);
    }
    for (uint64_t generation = amount(argc, argv); generation > 0; generation--) {
        in_threads(churn, pools, sizeof *pools, THREADS);
    }
    uint64_t sum = 0;
    for (int i = 0; i < THREADS; i++) {
        sum += drain(&pools[i]);
    }
    return finish(sum);
}
