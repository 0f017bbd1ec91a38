// Two threads replace blocks of 16 bytes to 256 KiB at random.
#include "stress.h"

int main(int argc, char **argv) {
    uint64_t steps = amount(argc, argv);
    struct pool pools[] = {new_pool(2000, 14, steps, 1), new_pool(2000, 14, steps, 2)};
    in_threads(churn, pools, sizeof *pools, 2);
    return finish(drain(&pools[0]) + drain(&pools[1]));
}
