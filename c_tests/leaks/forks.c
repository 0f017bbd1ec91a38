// Each of six generations loses one block, and reports only that. What a thread held at the fork,
// and what a child hangs on an inherited block, is no leak.
// expect: leak bytes=60 blocks=6
// valgrind: it reports inherited blocks again in each child
#include "lib/leaks.h"

static volatile pid_t sleeper;

static void *sleep_holding(void *unused) {
    void *volatile local = malloc(20);
    sleeper = gettid();
    pause();
    use(local);
    return unused;
}

NOINLINE static void lose_one(void) {
    use(alloca(100000));
    lose(10); // @allocated
}

int main(void) {
    start_thread(sleep_holding, NULL);
    await_thread(&sleeper, 'S');
    void **inherited = calloc(1, sizeof *inherited);
    for (int generation = 0; generation < hide(6); generation++) {
        lose_one();
        pid_t child = generation < 5 ? fork() : -1;
        if (child != 0) {
            if (child > 0)
                await_success(child);
            if (generation > 0)
                _exit(0);
            break;
        }
        void **link = malloc(sizeof *link);
        *link = *inherited;
        *inherited = link;
    }
    free(inherited);
    return 0;
}
