// What one thread frees, another can use again: memory stays bounded while 400 MB pass from one to the other.
// expect: clean
// modes: glibc fast check
// valgrind: its own memory counts as resident
#include "process.h"

#include <sys/socket.h>

enum { BATCH = 1000, BATCHES = 400 };
static int ends[2];

static void *consume(void *unused) {
    void **batch;
    while (read(ends[0], &batch, sizeof batch) == sizeof batch) {
        for (int i = 0; i < BATCH; i++) {
            free(batch[i]);
        }
        free(batch);
        CHECK(write(ends[0], "", 1) == 1);
    }
    return unused;
}

int main(void) {
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    pthread_t consumer = start_thread(consume, NULL);
    for (int round = 0; round < BATCHES; round++) {
        void **batch = filled(0, BATCH * sizeof *batch);
        for (int i = 0; i < BATCH; i++) {
            batch[i] = filled(1, 2 * i);
        }
        char done;
        CHECK(write(ends[1], &batch, sizeof batch) == sizeof batch && read(ends[1], &done, 1) == 1);
    }
    close(ends[1]);
    join(consumer);
    CHECK(resident_bytes() < 64 * MIB);
    return 0;
}
