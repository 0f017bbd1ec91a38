// A finished thread's stack, TLS and argument stay in glibc's cache, and hold nothing. The result
// of a thread that can still be joined is held.
// expect: leak bytes=20 blocks=2 allocated=@local
// expect: leak bytes=22 blocks=2 allocated=@static_tls
// expect: leak bytes=24 blocks=2 allocated=@dynamic_tls
// expect: leak bytes=13 allocated=@joined
// expect: leak bytes=14 allocated=@detached
// plugin: lib/holder.c
// options: default
// options: guard_budget=0
#include "lib/leaks.h"
#include <dlfcn.h>

static __thread void *volatile in_tls;
static void (*hold_in_tls)(void *);
static pthread_barrier_t all_started;
static volatile pid_t tids[3];
static int started;

static void check_in(void) {
    tids[__atomic_fetch_add(&started, 1, __ATOMIC_RELAXED)] = gettid();
    pthread_barrier_wait(&all_started);
}

static void *lose_everything(void *argument) {
    check_in();
    void *volatile local = malloc(10); // @local
    in_tls = malloc(11);               // @static_tls
    hold_in_tls(malloc(12));           // @dynamic_tls
    use(local);
    return argument;
}

static void *give_result(void *unused) {
    use(unused);
    check_in();
    return malloc(15);
}

int main(void) {
    hold_in_tls = dlsym(dlopen("libholder.so", RTLD_NOW), "hold_in_tls");
    pthread_barrier_init(&all_started, NULL, 3);
    pthread_t joined = start_thread(lose_everything, malloc(13)); // @joined
    pthread_detach(start_thread(lose_everything, malloc(14)));    // @detached
    start_thread(give_result, NULL);
    pthread_join(joined, NULL);
    for (int i = 0; i < 3; i++)
        await_thread(&tids[i], 0);
    return 0;
}
