// The calls that tell a scan which pages to search report success and do nothing, as under an emulator. The verdict is
// the same, or there is none.
// expect: leak bytes=1
// args: ioctl
// valgrind: it needs these calls itself
// case: no page map
// args: pagemap
// case: no page map, and a terabyte reserved
// args: pagemap reserve
// case: nothing that tells touched pages
// args: pagemap mincore
// case: nothing that finds the holes in a file
// args: lseek mincore
// case: a terabyte, and nothing that tells touched pages
// args: pagemap mincore reserve
// expect: clean
// status: 125
// stderr: no leak scan, because /proc could not be read
// case: a protected page that cannot be read
// args: pread64 protect
// expect: clean
// status: 125
// stderr: no leak scan, because its memory could not be read
#include "lib/leaks.h"
#include "lib/sandbox.h"

static int has(char **words, const char *word) { return *words && (strcmp(*words, word) == 0 || has(words + 1, word)); }

NOINLINE static char *hold_amid(size_t size, int sharing) {
    char *pages = map_pages(size, sharing | MAP_NORESERVE);
    *(void *volatile *)(pages + size / 2) = malloc(10);
    return pages;
}

// Reads of the page map are those at offsets far below any address.
static void empty_page_map(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pread64, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[3]) + 4),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, 1 << 8, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

int main(int argc, char **argv) {
    use(argc);
    hold_amid(has(argv, "reserve") ? (size_t)1 << 40 : 16 << 20, MAP_PRIVATE);
    CHECK(madvise(hold_amid(4 * PAGE, MAP_SHARED), 4 * PAGE, MADV_DONTNEED) == 0);
    if (has(argv, "protect"))
        CHECK(mprotect(hold_amid(PAGE, MAP_PRIVATE), PAGE, PROT_NONE) == 0);

    const char *names[] = {"ioctl", "pread64", "mincore", "lseek"};
    const unsigned calls[] = {SYS_ioctl, SYS_pread64, SYS_mincore, SYS_lseek};
    for (int i = 0; i < 4; i++)
        if (has(argv, names[i]))
            filter_call(calls[i], SECCOMP_RET_ERRNO | 0);
    if (has(argv, "pagemap"))
        empty_page_map();
    lose(1); // @allocated
    return 0;
}
