// Small objects: bursts that die together, among others that are replaced at random.
#include "stress.h"

enum { BURST = 1000 };

int main(int argc, char **argv) {
    struct pool pool = new_pool(20000, 4, BURST, 1);
    void *burst[BURST];
    for (uint64_t round = amount(argc, argv); round > 0; round--) {
        for (int i = 0; i < BURST; i++) {
            burst[i] = make(16 + i % 7 * 16);
        }
        churn(&pool);
        for (int i = 0; i < BURST; i++) {
            pool.sum += drop(burst[round % 2 ? i : BURST - 1 - i]);
        }
    }
    return finish(drain(&pool));
}
