// A thread that runs on with every signal blocked gives "not checked", never a guess.
// expect: clean
// launch: by-hand
// modes: check
// stderr: no leak scan, because a thread would not stop
// valgrind: it needs no signal to stop a thread
#include "lib/leaks.h"

static volatile int spinning;

static void *spin(void *unused) {
    block_every_signal();
    for (;;)
        spinning = 1;
    return unused;
}

int main(void) {
    start_thread(spin, NULL);
    while (!spinning)
        usleep(200);
    lose(10);
    return 0;
}
