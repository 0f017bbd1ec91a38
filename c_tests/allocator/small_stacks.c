// A thread with the smallest stack that glibc allows can allocate, with a third of that stack already in use.
// expect: clean
// modes: glibc fast check guard
// case: reporting
// modes: fast check guard
// args: free-twice
// expect: double-free detected=@again
// case: reporting by hand
// modes: fast check guard
// args: free-twice
// launch: by-hand
// expect: double-free detected=@again
#include "process.h"

static void *work(void *free_twice) {
    char in_use[4096];
    use(memset(in_use, 1, sizeof in_use));
    exercise_heap();
    void *block = hide(realloc(filled(1, 10), 100));
    free(hide(block));
    if (free_twice) {
        free(block); // @again
    }
    use(in_use);
    return NULL;
}

int main(int argc, char **argv) {
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    CHECK(pthread_attr_setstacksize(&attributes, 16 * KIB) == 0);
    CHECK(pthread_create(&thread, &attributes, work, argc > 1 ? argv : NULL) == 0);
    join(thread);
    return 0;
}
