// An interpreter runs on in code that it has freed. The loop has a limit, and gets there.
// expect: use-after-free size=400 offset=22 count=1
// stdout: finished
#include "busy.h"

enum { COLLECT = 1 };

int main(void) {
    unsigned short *code = busy_block(400);
    code[10] = COLLECT;
    for (int step = 0; step < 3000000; step++) {
        if (hide(code[step % 200]) == COLLECT && step < 200) { // @detected
#ifndef FIXED
            free(hide(code)); // @freed
#endif
        }
    }
#ifdef FIXED
    free(code);
#endif
    puts("finished");
    return 0;
}
