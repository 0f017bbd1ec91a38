// Out-of-memory paths, one for each first argument. With a second argument the bug is corrected.
#include "test.h"

#include <assert.h>
#include <errno.h>
#include <sys/wait.h>

static int is_fixed;

static int unchecked(void) {
    int *value = hide(malloc(sizeof *value)); // @unchecked
    if (is_fixed && !value)
        return 1;
    *value = 1;
    free(hide(value));
    return 0;
}

// The first call has no block to lose.
static int regrow(void) {
    char *text = NULL;
    for (size_t size = 16; size <= hide((size_t)64); size *= 2) {
        char *grown = realloc(text, size); // @regrow
        if (!grown && is_fixed)
            free(text);
        if (!(text = grown))
            return 1;
    }
    free(text);
    return 0;
}

static inline int early(void) {
    char *name = hide(malloc(10));
    if (!name)
        return 1;
    char *body = hide(malloc(20)); // @early
    if (!body) {
        if (is_fixed)
            free(name);
        return 1;
    }
    free(body);
    free(name);
    return 0;
}

static int early_then_exit(void) {
    if (early())
        exit(2);
    return 0;
}

static int cleanup(void) {
    char *head = hide(malloc(10)), *rest = NULL;
    if (head && !(rest = hide(malloc(20))) && !is_fixed) // @cleanup
        free(hide(head));
    free(hide(rest));
    free(hide(head));
    return !rest;
}

static int divide(void) {
    char *table = hide(malloc(10)); // @divide
    int slots = table ? 10 : is_fixed;
    free(table);
    use(hide(100) / hide(slots));
    return 0;
}

static int child(void) {
    int status;
    if (fork() == 0)
        exit(unchecked());
    wait(&status);
    return 0;
}

NOINLINE static void *checked(void *block, const char *way) {
    if (block)
        return block;
    // A wrong errno would show as a crash.
    if (errno != ENOMEM)
        return NULL;
    assert(strcmp(way, "assert") != 0);
    if (strcmp(way, "abort") == 0)
        abort();
    if (strcmp(way, "_exit") == 0)
        _exit(1);
    exit(1);
}

// While the second block is allocated, the first one's pointer is kept where no scan can see it.
NOINLINE static void give_up_by(const char *way) {
    errno = 0;
    uintptr_t first = hide(~(uintptr_t)checked(malloc(10), way));
    char *second = checked(calloc(1, 20), way);
    *second = 1;
    free(hide(second));
    free((void *)~hide(first));
}

static int deliberate(void) {
    give_up_by("abort");
    give_up_by("assert");
    give_up_by("exit");
    give_up_by("_exit");
    return 0;
}

// It leaks and frees twice whether or not anything fails.
static int old_bugs(void) {
    use(malloc(33));
    char *block = malloc(10);
    free(hide(block));
    free(hide(block));
    free(hide(malloc(20)));
    return 0;
}

static int hang(void) {
    char *block = hide(malloc(10)); // @hang
    while (!block)
        pause();
    free(block);
    return 0;
}

static int once(void) {
    if (access("done", F_OK) != 0) {
        free(hide(malloc(10))); // @once
        CHECK(symlink(".", "done") == 0);
    }
    return 0;
}

int main(int argc, char **argv) {
#define CASE(name) {#name, name}
    static const struct {
        const char *name;
        int (*run)(void);
    } cases[] = {CASE(unchecked), CASE(regrow),     CASE(early),    CASE(early_then_exit),
                 CASE(cleanup),   CASE(divide),     CASE(child),    CASE(deliberate),
                 CASE(old_bugs),  CASE(hang),       CASE(once)};
    is_fixed = argc > 2;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        if (strcmp(argv[1], cases[i].name) == 0)
            return cases[i].run();
    return 99;
}
