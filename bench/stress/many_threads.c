// Sixty-four threads allocate at once, and now and then swap a block with any other.
#include "stress.h"

enum { THREADS = 64, SHARED = 4096 };

static void *shared[SHARED];
static uint64_t rounds;

static void *work(void *argument) {
    struct pool *pool = argument;
    for (uint64_t round = 0; round < rounds; round++) {
        churn(pool);
        void *mine = make(random_size(&pool->random, 9));
        void **slot = &shared[next_random(&pool->random) % SHARED];
        pool->sum += drop(__atomic_exchange_n(slot, mine, __ATOMIC_ACQ_REL));
    }
    return NULL;
}

int main(int argc, char **argv) {
    rounds = amount(argc, argv);
    struct pool pools[THREADS];
    for (int i = 0; i < THREADS; i++) {
        pools[i] = new_pool(500, 8, 16, i);
    }
    in_threads(work, pools, sizeof *pools, THREADS);
    uint64_t sum = 0;
    for (int i = 0; i < THREADS; i++) {
        sum += drain(&pools[i]);
    }
    for (int i = 0; i < SHARED; i++) {
        sum += drop(shared[i]);
    }
    return finish(sum);
}
