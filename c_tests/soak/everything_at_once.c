// Threads allocate, free each other's blocks, come and go, fork, load plugins, take signals and are
// scanned, all at once, with contents checked and the verifier on. Arguments: a seed, a number of
// rounds, and for `scripts/soak` a number of seconds to go on for, over which RSS must not creep.
// expect: clean
// modes: fast check guard
// valgrind: in a fork child it reports the blocks that the parent's other threads held
// args: 1 10
// flags: -pthread
// plugin: lib/visitor.c
#include "blocks.h"
#include "heapward.h"

#include <signal.h>
#include <sys/time.h>
#include <time.h>

enum { SLOTS = 4096, WORKERS = 3, STEPS_PER_THREAD = 2000 };

static struct block *slots[SLOTS];
static int stopping;
static unsigned long signals, threads, forks, loads;

static int goes_on(void) { return !__atomic_load_n(&stopping, __ATOMIC_RELAXED); }

static void count(unsigned long *counter) { __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED); }

static void on_timer(int signal) {
    char text[32], copy[32];
    memset(hide(&text[0]), 'a' + signal, hide(sizeof text));
    use(memcpy(copy, text, hide(sizeof text)));
    count(&signals);
}

static void *trade_blocks(void *random) {
    unsigned long failures = 0;
    for (int step = 0; step < STEPS_PER_THREAD; step++) {
        struct block **slot = &slots[next_random(random) % SLOTS];
        struct block *block = replace(__atomic_exchange_n(slot, NULL, __ATOMIC_ACQ_REL), random, &failures);
        struct block *displaced = __atomic_exchange_n(slot, block, __ATOMIC_ACQ_REL);
        check_contents(displaced);
        free(displaced);
    }
    CHECK(failures == 0);
    return NULL;
}

static void *work(void *seed) {
    uint64_t random = (uintptr_t)seed;
    do {
        trade_blocks(&random);
        join(start_thread(trade_blocks, &random));
        count(&threads);
    } while (goes_on());
    return NULL;
}

static void *load_plugins(void *unused) {
    do {
        void *plugin = dlopen("libvisitor.so", RTLD_NOW);
        CHECK(plugin != NULL);
        char *name = ((char *(*)(void))dlsym(plugin, "visit"))();
        CHECK(dlclose(plugin) == 0 && strcmp(name, "visitor") == 0);
        free(name);
        count(&loads);
        usleep(5000);
    } while (goes_on());
    return unused;
}

static void *fork_children(void *seed) {
    uint64_t random = (uintptr_t)seed;
    do {
        pid_t child = fork();
        if (child == 0) {
            trade_blocks(&random);
            heapward_verify();
            _exit(0);
        }
        await_success(child);
        count(&forks);
        next_random(&random);
        usleep(50000);
    } while (goes_on());
    return NULL;
}

int main(int argc, char **argv) {
    CHECK(argc >= 3);
    uintptr_t seed = atol(argv[1]) * 16;
    long rounds = atol(argv[2]), seconds = argc > 3 ? atol(argv[3]) : 0, peaks[2] = {0};
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_timer, .sa_flags = SA_RESTART}, NULL) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL) == 0);
    pthread_t all[WORKERS + 2] = {start_thread(load_plugins, NULL), start_thread(fork_children, (void *)seed)};
    for (int i = 2; i < WORKERS + 2; i++) {
        all[i] = start_thread(work, (void *)(seed + i));
    }

    time_t start = time(NULL);
    uint64_t random = seed + 1;
    long round = 0;
    for (; round < rounds || time(NULL) - start < seconds; round++) {
        trade_blocks(&random);
        heapward_verify();
        CHECK(heapward_check_leaks() == 0);
        if (round % 8 == 7) {
            malloc_trim(0);
        }
        long resident = resident_bytes(), *peak = &peaks[time(NULL) - start > seconds / 2];
        *peak = resident > *peak ? resident : *peak;
    }

    __atomic_store_n(&stopping, 1, __ATOMIC_RELAXED);
    for (int i = 0; i < WORKERS + 2; i++) {
        join(all[i]);
    }
    printf("%ld rounds, %lu threads, %lu forks, %lu loads, %lu signals; peak RSS %ld then %ld MiB\n", round, threads,
           forks, loads, signals, peaks[0] / MIB, peaks[1] / MIB);
    CHECK(signals > 0 && (seconds == 0 || peaks[1] < peaks[0] + peaks[0] / 4));
    return 0;
}
