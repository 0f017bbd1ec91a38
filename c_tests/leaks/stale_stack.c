// Dead frames are full of copies of the pointer, and exit handlers with unwritten frames lie over
// them. However the process ends, the leak is found.
// expect: leak bytes=33
// options: default
// options: guard_budget=0
// case: exit
// args: exit
// case: _exit
// args: _exit
// case: _Exit
// args: _Exit
// case: quick_exit
// args: quick_exit
// case: pthread_exit
// args: pthread_exit
// case: last_thread
// args: last_thread
#include "lib/leaks.h"

static volatile pid_t main_thread;

NOINLINE static void lose_and_litter(void) {
    void *volatile copies[2000];
    copies[0] = malloc(33); // @allocated
    for (int i = 1; i < 2000; i++)
        copies[i] = copies[0];
}

static void unwritten_frame(void) {
    char gap[4000];
    use(gap);
}

static void *outlive_main(void *unused) {
    await_thread(&main_thread, 'Z');
    lose_and_litter();
    return unused;
}

int main(int argc, char **argv) {
    atexit(unwritten_frame);
    at_quick_exit(unwritten_frame);
    if (IS_CASE("last_thread")) {
        main_thread = gettid();
        start_thread(outlive_main, NULL);
        pthread_exit(NULL);
    }
    lose_and_litter();
    if (IS_CASE("exit"))
        exit(0);
    if (IS_CASE("_exit"))
        _exit(0);
    if (IS_CASE("_Exit"))
        _Exit(0);
    if (IS_CASE("quick_exit"))
        quick_exit(0);
    if (IS_CASE("pthread_exit"))
        pthread_exit(NULL);
    return 0;
}
