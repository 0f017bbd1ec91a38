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
    // What gcc makes of the plain calls. clang knows the size of no member.
    if (strcmp(argv[1], "strcpy") == 0)
        __builtin___strcpy_chk(record->name, text, sizeof record->name);
    else if (strcmp(argv[1], "sprintf") == 0)
        __builtin___sprintf_chk(record->name, 1, sizeof record->name, "%s!", text);
    else if (strcmp(argv[1], "fgets") == 0)
        use(__fgets_chk(record->name, sizeof record->name, hide(100), stdin));
    else
        use(__read_chk(STDIN_FILENO, global, hide(9), sizeof global));
    use(record);
    free(record);
    return 0;
}
