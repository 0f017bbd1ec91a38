// A plugin that frees what others allocated, and allocates what others free.
#include "test.h"

char *exchange(char *given) {
    free(given);
    return malloc(8);
}
