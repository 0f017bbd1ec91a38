// A local array is overrun up to its function's return address, by each kind of call. The call is
// stopped before it writes.
// expect: stack-buffer-overflow detected=@strcpy
// status: SIGABRT
// stdin: a line that is a good deal longer than the array, and than the whole frame that holds it
// flags: -fno-builtin -fno-stack-protector -pthread
// valgrind: it does not check stack arrays
// args: strcpy
// case: in a thread
// args: thread
// case: gets
// args: gets
// expect: stack-buffer-overflow detected=@gets
// case: sprintf
// args: sprintf
// expect: stack-buffer-overflow detected=@sprintf
// case: memcpy
// args: memcpy
// expect: stack-buffer-overflow detected=@memcpy
// case: read
// args: read
// expect: stack-buffer-overflow detected=@read
#include "test.h"

#include <pthread.h>

char *gets(char *);

static const char text[100] = "a line that is a good deal longer than the array, and than the whole frame";

NOINLINE static void *fill(void *how) {
#ifdef FIXED
    char array[100];
#else
    char array[16];
#endif
    char *to = hide(&array[0]);
    if (strcmp(how, "gets") == 0)
        gets(to); // @gets
    else if (strcmp(how, "sprintf") == 0)
        sprintf(to, "<%s>", text); // @sprintf
    else if (strcmp(how, "memcpy") == 0)
        memcpy(to, text, sizeof text); // @memcpy
    else if (strcmp(how, "read") == 0)
        use(read(STDIN_FILENO, to, 100)); // @read
    else
        strcpy(to, text); // @strcpy
    use(to);
    return NULL;
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    pthread_t thread;
    if (strcmp(argv[1], "thread") == 0)
        CHECK(pthread_create(&thread, NULL, fill, argv[1]) == 0 && pthread_join(thread, NULL) == 0);
    else
        fill(argv[1]);
    return 0;
}
