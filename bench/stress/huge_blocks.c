// Blocks of 2 to 40 MiB are written, freed and taken again.
#include "stress.h"

enum { LIVE = 8 };

int main(int argc, char **argv) {
    void *blocks[LIVE] = {0};
    uint64_t random = 1, sum = 0;
    for (uint64_t step = amount(argc, argv); step > 0; step--) {
        void **slot = &blocks[next_random(&random) % LIVE];
        sum += drop(*slot);
        *slot = make((2 << 20) + next_random(&random) % (38 << 20));
    }
    for (int i = 0; i < LIVE; i++) {
        sum += drop(blocks[i]);
    }
    return finish(sum);
}
