// Many short-lived threads, each of which allocates a little in many sizes.
#include "stress.h"

enum { THREADS = 4 };

static void *live_briefly(void *sum) {
    struct pool pool = new_pool(100, 9, 300, *(uint64_t *)sum);
    churn(&pool);
    *(uint64_t *)sum += drain(&pool);
    return NULL;
}

int main(int argc, char **argv) {
    uint64_t sums[THREADS] = {1, 2, 3, 4};
    for (uint64_t round = amount(argc, argv); round > 0; round--) {
        in_threads(live_briefly, sums, sizeof *sums, THREADS);
    }
    return finish(sums[0] + sums[1] + sums[2] + sums[3]);
}
