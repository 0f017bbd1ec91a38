// Threads share a pool whose free list runs through the closed blocks, while one forks and looks for leaks.
// expect: clean
#include "pool.h"
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static void **free_list;

static void **take(void) {
    pthread_mutex_lock(&mutex);
    void **block = free_list;
    if (block) {
        VALGRIND_MAKE_MEM_DEFINED(block, sizeof *block);
        free_list = *block;
        VALGRIND_MEMPOOL_ALLOC(pool, block, 40);
    } else {
        block = (void **)get(40);
    }
    pthread_mutex_unlock(&mutex);
    return block;
}

static void give(void **block) {
    pthread_mutex_lock(&mutex);
    *block = free_list;
    free_list = block;
    put(block);
    pthread_mutex_unlock(&mutex);
}

static void *churn(void *seed) {
    for (int round = 0; round < 3000; round++) {
        char *one = memset(take(), 0xf7, hide(40)), *other = memcpy(take(), one, hide(40));
        CHECK(((volatile unsigned char *)other)[round % 40] == 0xf7);
        give((void **)one);
        give((void **)other);
    }
    return seed;
}

int main(void) {
    open_pool("mapped");
    pthread_t threads[3];
    for (int index = 0; index < 3; index++)
        pthread_create(&threads[index], NULL, churn, NULL);
    for (int round = 0; round < 5; round++) {
        VALGRIND_DO_QUICK_LEAK_CHECK;
        if (fork() == 0)
            execl("/bin/true", "true", NULL);
        wait(NULL);
    }
    for (int index = 0; index < 3; index++)
        pthread_join(threads[index], NULL);
    return 0;
}
