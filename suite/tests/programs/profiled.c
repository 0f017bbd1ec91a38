// Programs whose profiles follow from arithmetic. The first argument picks one. None uses a stream,
// whose buffer would be one more block.
#include "test.h"
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { MIB = 1 << 20, THREADS = 4, SHARE = 20000 };
static void *blocks[THREADS * SHARE];

static void print(unsigned long number) {
    char line[32];
    CHECK(write(1, line, snprintf(line, sizeof line, "%lu\n", number)) > 0);
}

static unsigned long status_kib(const char *field) {
    static char text[8192];
    int file = open("/proc/self/status", O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0 && close(file) == 0);
    return strtoul(strstr(text, field) + strlen(field), NULL, 10);
}

NOINLINE void keep(int first, int count, size_t size) {
    for (int at = first; at < first + count; at++) memset(blocks[at] = malloc(size), 1, size);
}

NOINLINE void drop(int first, int count) {
    for (int at = first; at < first + count; at++) free(blocks[at]);
}

NOINLINE void churn(long count) {
    while (count--) free(hide(calloc(4, 10)));
}

NOINLINE void align(void) {
    void *block;
    CHECK(posix_memalign(&block, 64, 200) == 0);
    free(hide(block));
    free(hide(aligned_alloc(256, 512)));
    free(hide(memalign(32, 50)));
    free(hide(valloc(10)));
    keep_frame();
}

// It is copied, stays, is copied, is moved by the kernel, fails, and is freed.
NOINLINE void grow(void) {
    void *block = hide(malloc(16));
    size_t sizes[] = {2000, 1999, 2 * MIB, 8 * MIB};
    for (int step = 0; step < hide(4); step++) block = hide(realloc(block, sizes[step]));
    CHECK(!realloc(hide(block), hide(SIZE_MAX)) && errno == ENOMEM);
    CHECK(!realloc(block, hide(0)));
}

NOINLINE void functions(void) {
    keep(0, 1000, 100);
    churn(5000);
    align();
    grow();
    CHECK(!hide(malloc(hide(SIZE_MAX))));
    free(hide(NULL));
    drop(0, 1000);
}

NOINLINE void before_the_peak(void) { keep(0, 900, 1000); keep_frame(); }
NOINLINE void at_the_peak(void) { keep(1000, 700, 1000); keep_frame(); }
NOINLINE void after_the_peak(void) { keep(2000, 999, 1000); keep_frame(); }

NOINLINE void peaks(void) {
    before_the_peak();
    drop(0, 600);
    at_the_peak();
    drop(600, 300);
    drop(1000, 700);
    after_the_peak();
    keep_frame();
}

static pthread_barrier_t barrier;

NOINLINE void *trade(void *number) {
    keep((long)number * SHARE, SHARE, 48);
    churn(SHARE);
    pthread_barrier_wait(&barrier);
    drop(((long)number + 1) % THREADS * SHARE, SHARE);
    return NULL;
}

NOINLINE void threads(void) {
    pthread_t ids[THREADS];
    pthread_barrier_init(&barrier, NULL, THREADS);
    for (long at = 0; at < THREADS; at++) CHECK(pthread_create(&ids[at], NULL, trade, (void *)at) == 0);
    for (long at = 0; at < THREADS; at++) pthread_join(ids[at], NULL);
}

NOINLINE void in_child(int count) { keep(100, count, 50); keep_frame(); }

NOINLINE void tree(const char *program) {
    keep(0, 100, 1000);
    if (fork() == 0) in_child(10), drop(0, 30), _exit(0);
    if (_Fork() == 0) in_child(7), exit(0);
    if (fork() == 0) in_child(3), execl(program, program, "churn", "5", NULL);
    if (vfork() == 0) _exit(0);
    for (int status; wait(&status) > 0;) CHECK(status == 0);
    drop(0, 100);
}

// The blocks are neighbours, and too large for a thread's cache.
NOINLINE void coalesce(void) {
    keep(0, 6, 900 << 10);
    int order[] = {1, 0, 2, 4, 3};
    for (int at = 0; at < 5; at++) drop(order[at], 1);
    malloc_trim(0);
    free(hide(malloc(600 * MIB)));
}

// One block in four stays, so no slab empties.
NOINLINE void fragment(void) {
    // The kernel may or may not give a huge page for a single touch.
    CHECK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0);
    memset(blocks, 0, sizeof blocks);
    use(blocks);
    unsigned long before = status_kib("RssAnon:");
    use(malloc(256 * MIB));
    keep(0, 40000, 1000);
    for (int at = 0; at < 40000; at += 4) drop(at + 1, 3);
    print((status_kib("RssAnon:") - before) << 10);
}

// Prints a digest of where blocks of many sizes lie.
NOINLINE void layout(void) {
    unsigned long digest = 0, dice = 1, origin = (unsigned long)hide(malloc(1));
    for (int step = 0; step < 3000; step++) {
        dice = dice * 6364136223846793005 + 1442695040888963407;
        void **block = &blocks[dice >> 58];
        size_t size = 1 + (dice >> 20) % (step % 4 ? 200 : 6000);
        if (step % 3) free(*block), *block = NULL;
        *block = realloc(*block, size);
        digest = digest * 31 + (unsigned long)*block - origin;
    }
    print(digest);
}

// The filter kills for a call that only a survey would make.
NOINLINE void sandboxed(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mincore, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {4, steps};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
    functions();
}

int main(int argc, char **argv) {
    long number = argc > 2 ? atol(argv[2]) : 0;
#define CASE(name, ...) if (strcmp(argv[1], name) == 0) return __VA_ARGS__, 0
    CASE("functions", functions());
    CASE("peaks", peaks());
    CASE("threads", threads());
    CASE("tree", tree(argv[0]));
    CASE("coalesce", coalesce());
    CASE("fragment", fragment());
    CASE("layout", layout());
    CASE("sandboxed", sandboxed());
    CASE("churn", keep(0, 10, 10), churn(number));
    CASE("long", churn(number), print(status_kib("VmHWM:")));
    CASE("killed", keep(0, 50000, 200), churn(123), raise(SIGKILL));
    CASE("twice", keep(0, 1, 10), drop(0, 1), drop(0, 1));
    return 2;
}
