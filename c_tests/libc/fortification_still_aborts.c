// Overruns that stay inside a block, or are of a global, are still libc's to stop.
// expect: clean
// modes: glibc fast check
// status: SIGABRT
// stderr: buffer overflow detected
// stdin: more than eight bytes
// flags: -D_FORTIFY_SOURCE=2
// valgrind: libc aborts first
// args: strcpy
// case: sprintf
// args: sprintf
// case: fgets
// args: fgets
// case: read
// args: read
#include "test.h"

struct record {
    char name[8], rest[24];
};

static char global[8];

int main(int argc, char **argv) {
    CHECK(argc == 2);
    struct record *record = malloc(sizeof *record);
    const char *text = hide(&"12345678"[0]);
    if (strcmp(argv[1], "strcpy") == 0)
        strcpy(record->name, text);
    else if (strcmp(argv[1], "sprintf") == 0)
        sprintf(record->name, "%s!", text);
    else if (strcmp(argv[1], "fgets") == 0)
        use(fgets(record->name, hide(100), stdin));
    else
        use(read(STDIN_FILENO, global, hide(9)));
    use(record);
    free(record);
    return 0;
}
