// Prints, and branches on, bytes that it never wrote. It declares those of the first block defined, and
// with an argument does the same to a second block without declaring them.
#include <stdio.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

int main(int argc, char **argv) {
    (void)argv;
    int *volatile seed = malloc(sizeof(int));
    int *volatile other = malloc(sizeof(int)); // @other
    VALGRIND_MAKE_MEM_DEFINED(seed, sizeof(int));
    if (*seed != 0)
        printf("seed %d\n", *seed);
    if (argc > 1)
        printf("other %d\n", *other);
    free(seed);
    free(other);
    return 0;
}
