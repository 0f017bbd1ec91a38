// Threads that are still there at exit hold blocks in their stacks, TLS and registers. One of them
// has lost a block, and its dead frames do not hide that.
// expect: leak bytes=1
// options: default
// options: guard_budget=0
// valgrind: it does not scan vector registers
#include "lib/leaks.h"
#include <time.h>

enum { SLEEPERS = 4 };

static volatile pid_t sleepers[SLEEPERS];
static volatile int spinning;
static __thread void *volatile in_tls;

// The compiler never sees the address, so the only copy is where the assembly puts it.
static const uintptr_t MASK = 0x5555000000000000;
NOINLINE static uintptr_t disguised(size_t size) {
    use(alloca(10000));
    return (uintptr_t)malloc(size) ^ MASK;
}

static void *spin(void *unused) {
    uintptr_t general = disguised(10), vector = disguised(11), red_zone = disguised(12);
    __asm__ volatile("xor %4, %0; xor %4, %1; xor %4, %2\n"
                     "movq %1, %%xmm9; xor %1, %1\n"
                     "mov %2, -120(%%rsp); xor %2, %2\n"
                     "movl $1, %3\n"
                     "1: pause; jmp 1b"
                     : "+r"(general), "+r"(vector), "+r"(red_zone), "=m"(spinning)
                     : "r"(MASK)
                     : "xmm9");
    return unused;
}

static void *sleep_holding(void *index) {
    void *volatile local = malloc(13);
    in_tls = malloc(14);
    sleepers[(size_t)index] = gettid();
    sleep(1000);
    // Waking up early would change what the program does.
    CHECK(!local);
    return NULL;
}

static void *sleep_masked(void *index) {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    sleepers[(size_t)index] = gettid();
    register uintptr_t preserved __asm__("r13") = disguised(15);
    __asm__ volatile("xor %1, %0" : "+r"(preserved) : "r"(MASK));
    pause();
    use(preserved);
    return NULL;
}

static void *sleep_silently(void *index) {
    block_every_signal();
    return sleep_holding(index);
}

static void *lose_and_sleep(void *index) {
    sleepers[(size_t)index] = gettid();
    lose(1); // @allocated
    pause();
    return NULL;
}

static void on_expiry(union sigval value) { free(value.sival_ptr); }

int main(void) {
    void *(*bodies[SLEEPERS])(void *) = {sleep_holding, sleep_masked, sleep_silently, lose_and_sleep};
    for (size_t i = 0; i < SLEEPERS; i++) {
        start_thread(bodies[i], (void *)i);
        await_thread(&sleepers[i], 'S');
    }
    // This starts a helper thread of glibc's, which blocks every signal that a program can use.
    timer_t timer;
    struct sigevent expiry = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = on_expiry};
    expiry.sigev_value.sival_ptr = malloc(16);
    CHECK(timer_create(CLOCK_MONOTONIC, &expiry, &timer) == 0);

    start_thread(spin, NULL);
    while (!spinning)
        usleep(200);
    return 0;
}
