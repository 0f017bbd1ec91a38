// A thread stays inside `dl_iterate_phdr`. New stacks are still captured, and scans still run, in a fork child too,
// where the loader's lock is held for ever.
// expect: leak bytes=10 blocks=1 allocated=@child
// expect: leak bytes=20 blocks=1 allocated=@parent
#include "lib/leaks.h"
#include <link.h>

static volatile pid_t holder;

static int stay(struct dl_phdr_info *module, size_t size, void *unused) {
    (void)module, (void)size, (void)unused;
    holder = gettid();
    while (holder)
        pause();
    return 0;
}

static void *iterate(void *unused) {
    dl_iterate_phdr(stay, NULL);
    return unused;
}

int main(void) {
    start_thread(iterate, NULL);
    await_thread(&holder, 'S');
    pid_t child = fork();
    if (child == 0) {
        lose(10); // @child
        return 0;
    }
    await_success(child);
    lose(20); // @parent
    return 0;
}
