// Each kind of bad free, for sizes from empty to huge and from each thread, ends the process with SIGABRT and a
// message. Every trial runs in a child of its own.
// expect: clean
// modes: fast check
// launch: by-hand
// env: PATH=/nowhere
// valgrind: the bugs are in children, which are expected to abort
#include "../allocator/process.h"

#include <signal.h>

enum bug { TWICE, TWICE_THROUGH_REALLOC, INTERIOR, UNALIGNED };
enum thread { OWNER, OTHER, THREADS };

static const size_t sizes[] = {0, 24, 100, 1024, 1500, 9000, 100 * KIB, MIB, 40 * MIB};

static void *release(void *block) {
    free(block);
    return NULL;
}

static void *resize(void *block) {
    return realloc(block, 50);
}

static void call_on(enum thread thread, void *(*function)(void *), void *block) {
    use(thread == OWNER ? function(block) : join(start_thread(function, block)));
}

static void commit(enum bug bug, size_t size, enum thread first, enum thread second) {
    // Live neighbours keep the block from merging with free space.
    use(malloc(size));
    char *block = hide(malloc(size));
    use(malloc(size));
    if (bug == TWICE || bug == TWICE_THROUGH_REALLOC) {
        call_on(first, release, block);
        call_on(second, bug == TWICE ? release : resize, block);
    } else {
        memset(block, 0, size);
        call_on(second, release, block + (bug == INTERIOR ? 16 : 1));
    }
}

static void *idle(void *unused) {
    return unused;
}

static int is_stopped(enum bug bug, size_t size, enum thread first, enum thread second) {
    int ends[2], status;
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    if (child == 0) {
        dup2(ends[1], 2);
        commit(bug, size, first, second);
        _exit(0);
    }
    close(ends[1]);
    char report[16 * KIB] = "";
    FILE *stream = fdopen(ends[0], "r");
    use(fread(report, 1, sizeof report - 1, stream));
    CHECK(fclose(stream) == 0 && waitpid(child, &status, 0) == child);
    const char *kind = bug == TWICE || bug == TWICE_THROUGH_REALLOC ? "double-free" : "invalid-free";
    if (WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT && strstr(report, kind) != NULL) {
        return 1;
    }
    printf("bug %d, size %zu, threads %d and %d: status %#x: %.100s\n", bug, size, first, second, status, report);
    return 0;
}

int main(void) {
    // Leaves a stack in libc's cache, so that starting a thread later allocates nothing in the block's place.
    join(start_thread(idle, NULL));
    int missed = 0;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        for (enum thread second = 0; second < THREADS; second++) {
            for (enum thread first = 0; first < THREADS; first++) {
                missed += !is_stopped(TWICE, sizes[i], first, second);
                missed += !is_stopped(TWICE_THROUGH_REALLOC, sizes[i], first, second);
            }
            missed += sizes[i] > 16 && !is_stopped(INTERIOR, sizes[i], OWNER, second);
            missed += !is_stopped(UNALIGNED, sizes[i], OWNER, second);
        }
    }
    return missed != 0;
}
