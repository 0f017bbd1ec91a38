// The least that a process which allocates can do.
#include "test.h"

int main(void) {
    free(hide(malloc(32)));
    return 0;
}
