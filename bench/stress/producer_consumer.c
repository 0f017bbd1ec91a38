// One thread allocates and another frees; batches pass through a bounded queue.
#include "stress.h"

#include <semaphore.h>

enum { BATCH = 1000, QUEUE = 32 };

static void *queue[QUEUE][BATCH];
static sem_t filled, vacant;
static uint64_t batches;

static void *produce(void *unused) {
    uint64_t random = 1;
    for (uint64_t batch = 0; batch < batches; batch++) {
        CHECK(sem_wait(&vacant) == 0);
        for (int i = 0; i < BATCH; i++) {
            queue[batch % QUEUE][i] = make(random_size(&random, 5));
        }
        sem_post(&filled);
    }
    return unused;
}

int main(int argc, char **argv) {
    batches = amount(argc, argv);
    sem_init(&filled, 0, 0);
    sem_init(&vacant, 0, QUEUE);
    pthread_t producer;
    CHECK(pthread_create(&producer, NULL, produce, NULL) == 0);
    uint64_t sum = 0;
    for (uint64_t batch = 0; batch < batches; batch++) {
        CHECK(sem_wait(&filled) == 0);
        for (int i = 0; i < BATCH; i++) {
            sum += drop(queue[batch % QUEUE][i]);
        }
        sem_post(&vacant);
    }
    pthread_join(producer, NULL);
    return finish(sum);
}
