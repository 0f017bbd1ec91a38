// After heapward has paused the heap, fork waits for a lock whose holder allocates. Both get through, and the forking
// thread's next sleep is not cut short. In the first case a mutex stands for any lock that glibc may add.
// expect: clean
// valgrind: without heapward the header's lookup fails, and libc keeps the error
// modes: glibc fast check guard
// link: lib/last_handler.c -Wl,-z,initfirst
// options: default
// options: stats=1:log=/dev/null
// case: forkpty, which forks inside libc
// args: forkpty
// case: the lock of the fork handlers, whose list grows
// args: atfork
// case: a timer keeps waking the thread that forks
// args: timer
// case: under the profiler, which has a lock of its own
// modes: fast
// options: profile=1
#include "../leaks/lib/leaks.h"

#include <heapward.h>
#include <pty.h>
#include <sys/time.h>

extern void (*last_before_fork)(void);
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int is_ready, is_forking;
static _Atomic pid_t registrar;

static void await_fork(void) {
    is_ready = 1;
    while (!is_forking) {
        usleep(100);
    }
}

static void use_heap(void) {
    for (size_t size = 1; size < 1 << 23; size *= 3) {
        free(memset(hide(malloc(size)), 1, size));
    }
}

static void *allocate_under_mutex(void *unused) {
    pthread_mutex_lock(&mutex);
    await_fork();
    use_heap();
    CHECK(heapward_check_leaks() == 0);
    pthread_mutex_unlock(&mutex);
    return unused;
}

static void pass_mutex(void) {
    is_forking = 1;
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
}

static void *register_handlers(void *unused) {
    await_fork();
    registrar = gettid();
    for (int i = 0; i < 50000; i++) {
        CHECK(pthread_atfork(NULL, NULL, NULL) == 0);
    }
    return unused;
}

// Until it waits for the heap, or has ended.
static void await_registrar(void) {
    is_forking = 1;
    while (registrar == 0 || thread_state(registrar) == 'R') {
        sched_yield();
    }
}

static void ignore(int signal) { use(signal); }

static void tick_every(long microseconds) {
    struct itimerval timer = {{0, microseconds}, {0, microseconds}};
    CHECK(signal(SIGALRM, ignore) != SIG_ERR && setitimer(ITIMER_REAL, &timer, NULL) == 0);
}

int main(int argc, char **argv) {
    last_before_fork = IS_CASE("atfork") ? await_registrar : pass_mutex;
    pthread_t holder = start_thread(IS_CASE("atfork") ? register_handlers : allocate_under_mutex, NULL);
    while (!is_ready) {
        usleep(100);
    }
    tick_every(IS_CASE("timer") ? 1000 : 0);
    int terminal;
    pid_t child = IS_CASE("forkpty") ? forkpty(&terminal, NULL, NULL, NULL) : fork();
    tick_every(0);
    CHECK(child >= 0 && usleep(1000) == 0);
    use_heap();
    if (child == 0) {
        _exit(0);
    }
    await_success(child);
    return pthread_join(holder, NULL);
}
