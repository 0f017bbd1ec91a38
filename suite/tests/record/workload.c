// Workloads for `heapward record`, chosen by the first argument. None uses stdio, which allocates.
#define _GNU_SOURCE
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { THREADS = 4, ROUNDS = 100000 };

static void *_Atomic mailboxes[16];

// 8 allocations of 5,420 bytes in all, 8 frees and 2 failures. The peak is 5,290 bytes.
static void every_function(void) {
    volatile size_t too_much = (size_t)1 << 60;
    void *first = malloc(100), *zeroed = calloc(3, 10), *aligned;
    first = realloc(first, 1000);
    zeroed = reallocarray(zeroed, 6, 11);
    if (posix_memalign(&aligned, 256, 64) || malloc(too_much) || realloc(first, too_much)) abort();
    void *others[] = {aligned_alloc(64, 128), memalign(32, 32), valloc(4000)};
    for (int i = 0; i < 3; i++) free(others[i]);
    free(aligned);
    free(zeroed);
    if (realloc(first, 0)) abort();
}

// Blocks change hands, so that an address which one thread gives up soon turns up in another.
static void *trade(void *seed) {
    unsigned state = (size_t)seed;
    for (int i = 0; i < ROUNDS; i++) {
        void *block = atomic_exchange(&mailboxes[rand_r(&state) % 16], malloc(1 + rand_r(&state) % 5000));
        if (block) free(realloc(block, 1 + rand_r(&state) % 5000));
    }
    return NULL;
}

static void threads(void) {
    pthread_t workers[THREADS];
    for (int i = 0; i < 16; i++) mailboxes[i] = malloc(1);
    for (size_t i = 0; i < THREADS; i++) pthread_create(&workers[i], NULL, trade, (void *)i);
    for (int i = 0; i < THREADS; i++) pthread_join(workers[i], NULL);
}

static void tree(char *self) {
    void *inherited = malloc(10);
    if (fork() == 0) {
        free(inherited);
        free(malloc(20));
        execl(self, self, "functions", NULL);
        abort();
    }
    wait(NULL);
    // This one runs no fork handlers.
    if (_Fork() == 0) _exit(!malloc(30));
    wait(NULL);
    free(inherited);
}

static void churn(long blocks) {
    unsigned state = 1;
    for (long i = 0; i < blocks; i++) free(malloc(1 + rand_r(&state) % 100));
}

static void *churn_briefly(void *unused) {
    churn(10);
    return unused;
}

int main(int argc, char **argv) {
    if (argc < 2) return 2;
    if (!strcmp(argv[1], "functions")) every_function();
    if (!strcmp(argv[1], "threads")) threads();
    if (!strcmp(argv[1], "tree")) tree(argv[0]);
    if (!strcmp(argv[1], "churn")) churn(atol(argv[2]));
    if (!strcmp(argv[1], "die")) {
        churn(1000);
        raise(SIGKILL);
    }
    // Once the trace at argv[2] has some length, kill the command that is writing it.
    if (!strcmp(argv[1], "kill-recorder")) {
        struct stat trace;
        while (stat(argv[2], &trace) == 0 && trace.st_size < 100000) churn(1000);
        kill(getppid(), SIGKILL);
    }
    // What sample.trace was recorded from.
    if (!strcmp(argv[1], "sample")) {
        pthread_t thread;
        pthread_create(&thread, NULL, churn_briefly, NULL);
        pthread_join(thread, NULL);
        tree(argv[0]);
    }
    return 0;
}
