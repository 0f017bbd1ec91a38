// A program that compares all of its code with its file is left as it is.
// expect: clean
// modes: check
// flags: -fPIE -pie
// stderr: it asks where its own code ends
#include "test.h"
#include <fcntl.h>

extern char __executable_start[], _init[], etext[];

int main(void) {
    size_t len = hide(&etext[0]) - _init;
    char *file = malloc(len);
    CHECK(pread(open("/proc/self/exe", O_RDONLY), file, len, _init - __executable_start) == (ssize_t)len);
    for (size_t i = 0; i < len; i++)
        CHECK(file[i] == hide(&_init[0])[i]);
    free(file);
    return 0;
}
