// With strict roots, a stale pointer in the program's own mapping no longer hides a leak.
// expect: leak bytes=20
// options: roots=strict
// valgrind: it has no such option
#include "lib/leaks.h"

void *volatile table[100000];
__thread void *volatile in_tls;
static volatile pid_t sleeper;

static void *sleep_holding(void *unused) {
    void *volatile local = malloc(12);
    in_tls = malloc(13);
    sleeper = gettid();
    pause();
    use(local);
    return unused;
}

int main(void) {
    table[99999] = malloc(10);
    in_tls = malloc(11);
    start_thread(sleep_holding, NULL);
    await_thread(&sleeper, 'S');
    void *volatile *arena = map_pages(64 * PAGE, MAP_PRIVATE);
    arena[32 * PAGE / sizeof *arena] = malloc(20); // @allocated
    return 0;
}
