// Leaves many live blocks for the scan at exit: `leak_scan array|list|shuffled|one-lost|all-lost BLOCKS`.
// It prints when the scan began, in nanoseconds since the epoch, so that the scan can be timed alone.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

struct node {
    struct node *next;
    size_t payload[3];
};

struct node **volatile array;
struct node *volatile list;

static void shuffle(size_t blocks) {
    for (size_t left = blocks; left > 1; left--) {
        size_t other = (size_t)random() % left;
        struct node *node = array[other];
        array[other] = array[left - 1];
        array[left - 1] = node;
    }
}

int main(int argc, char **argv) {
    size_t blocks = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    if (blocks == 0 || !(array = malloc(blocks * sizeof *array))) {
        fputs("usage: leak_scan array|list|shuffled|one-lost|all-lost BLOCKS\n", stderr);
        return 2;
    }
    const char *shape = argv[1];
    for (size_t i = 0; i < blocks; i++)
        array[i] = calloc(1, sizeof **array);
    if (strcmp(shape, "shuffled") == 0)
        shuffle(blocks);
    if (strcmp(shape, "array") != 0) {
        for (size_t i = 0; i < blocks; i++) {
            array[i]->next = list;
            list = array[i];
        }
        free(array);
        array = NULL;
    }
    if (strcmp(shape, "one-lost") == 0)
        list = list->next;
    if (strcmp(shape, "all-lost") == 0)
        list = NULL;

    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    printf("%lld%09ld\n", (long long)now.tv_sec, now.tv_nsec);
    return fflush(stdout);
}
