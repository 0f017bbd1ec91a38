// A loop that only a fault can stop. That crash is no second finding.
// expect: heap-overflow size=40 offset=40
// status: SIGSEGV
// stderr: crashed when a reported overrun reached the heap's end
// valgrind: the loop crashes it
#include "busy.h"

int main(void) {
    for (volatile long *word = busy_block(40);; word++)
        observe(*word); // @detected
}
