// Ten thousand threads come and go, each leaving a block for the next. Resident memory stays flat.
// expect: clean
// modes: glibc fast check
#include "process.h"

enum { WAVE = 4 };

static void *work(void *inherited) {
    free(inherited);
    for (size_t size = 16; size < 20000; size *= 3) {
        free(filled(1, size));
    }
    return filled(2, 300);
}

static void run_threads(int count) {
    void *blocks[WAVE] = {0};
    for (int done = 0; done < count; done += WAVE) {
        pthread_t threads[WAVE];
        for (int i = 0; i < WAVE; i++) {
            threads[i] = start_thread(work, blocks[i]);
        }
        for (int i = 0; i < WAVE; i++) {
            blocks[i] = join(threads[i]);
        }
    }
    for (int i = 0; i < WAVE; i++) {
        free(blocks[i]);
    }
}

int main(void) {
    run_threads(2000);
    long before = resident_bytes();
    run_threads(8000);
    CHECK(resident_bytes() - before < 4 * MIB);
    return 0;
}
