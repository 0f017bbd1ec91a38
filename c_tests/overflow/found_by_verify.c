// A live block is overrun in a process that is later killed, so neither `free` nor the exit sees it.
// expect: heap-overflow size=10 offset=10
// options: verify=10 probes=off
// status: SIGKILL
// valgrind: it cannot finish its log after SIGKILL
// case: missed without
// options: probes=off
// expect: clean
// status: SIGKILL 125
// case: probed
// options: default
// expect: heap-overflow size=10 offset=10 detected=@access
#include "test.h"

#include <signal.h>

int main(void) {
    char *name = hide(malloc(10)); // @allocated
    name[10] = 1; // @access
    for (int i = 0; i < 20; i++) {
        free(hide(malloc(100)));
    }
    use(name);
    return raise(SIGKILL);
}
