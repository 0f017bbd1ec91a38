// A member is read from a block that a helper has just freed, after thousands of harmless rounds.
// expect: use-after-free size=96 offset=40 access.bytes=4 count=1
#include "test.h"

struct job {
    char name[40];
    int priority;
    char notes[52];
};

NOINLINE static int finish(struct job *job, int is_cancelled) {
    if (is_cancelled)
        free(job); // @freed
    return is_cancelled;
}

NOINLINE static void run(int is_cancelled) {
    struct job *job = hide(calloc(1, sizeof *job)); // @allocated
#ifdef FIXED
    observe(job->priority);
    int is_gone = finish(job, is_cancelled);
#else
    int is_gone = finish(job, is_cancelled);
    observe(job->priority); // @detected
#endif
    if (!is_gone)
        free(job);
}

int main(void) {
    for (volatile int round = 0; round <= 5000; round++)
        run(round == 5000);
    return 0;
}
