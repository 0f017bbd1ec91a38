// Uses of unwritten heap memory, one for each first argument, amid a crowd of innocent sites.
// With a second argument, every block is cleared first.
#include "crowd.h"

static int is_fixed, exit_status;

// Macros, so that each use is a line of its own in the innermost frame.
#define NEW(size) prepared(malloc(size), 0, size)
#define GROW(block, old, size) prepared(realloc(block, size), old, size)

NOINLINE static void *prepared(void *block, size_t kept, size_t size) {
    if (is_fixed)
        memset((char *)block + kept, 0, size - kept);
    return block;
}

static void product(void) {
    enum { N = 8 };
    double *x = NEW(N * sizeof *x);
    double *y = NEW(N * sizeof *y); // @product
    for (int i = 0; i < N; i++)
        x[i] = i;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            y[i] += 1e30 * (i + j) * x[j];
    for (int i = 0; i < N; i++)
        printf("y[%d] = %g\n", i, y[i]);
}

static void tail(void) {
    int *values = NEW(4 * sizeof *values);
    memset(values, 0, 4 * sizeof *values);
    values = GROW(values, 16, 32); // @tail
    printf("%d\n", values[0] + values[7]);
}

static void far(void) {
    char *block = NEW(3 << 20); // @far
    memset(block, 0, (3 << 20) - 1);
    printf("%d\n", block[(3 << 20) - 1]);
}

// Small steps on a large block, which the checker takes in place.
static void creep(void) {
    size_t size = 2 << 20, step = 100 << 10;
    char *block = calloc(1, size), *before = NULL;
    for (; block != before; size += step) {
        CHECK(size < 8 << 20);
        block[size - 1] = 0;
        before = hide(block);
        block = GROW(block, size, size + step); // @creep
    }
    printf("%d\n", block[size - 1]);
}

static void several(void) {
    int *sum = NEW(sizeof *sum);       // @several
    float *most = NEW(sizeof *most);   // @several
    float *least = NEW(sizeof *least); // @several
    char *flag = NEW(1);               // @several
    int *pair = NEW(2 * sizeof *pair); // @several
    printf("%d %d %d ", *sum, *most > 1e30f, *least < -1e30f);
    printf("%d %d\n", *flag == 1, pair[0] == pair[1]);
}

static void together(void) {
    int *first = NEW(sizeof *first);   // @together
    int *second = NEW(sizeof *second); // @together
    puts(*first && *second ? "both" : "not both");
}

static void status(void) {
    int *failures = NEW(sizeof *failures); // @status
    exit_status = *failures != 0;
}

static void crash(void) {
    int **next = NEW(sizeof *next); // @crash
    if (*next)
        use(**next);
}

// It ends in the same way under every fill.
static void always_crash(void) {
    static int target;
    int **next = NEW(sizeof *next); // @always_crash
    if (is_fixed)
        *next = &target;
    use(**next);
}

static void hang(void) {
    int *busy = NEW(sizeof *busy); // @hang
    while (*busy)
        pause();
}

static void file(void) {
    int *total = NEW(sizeof *total); // @file
    FILE *out = fopen("out.txt", "a");
    fprintf(out, "total %d\n", *total);
    fclose(out);
}

static void input(void) {
    int *counts = NEW(256 * sizeof *counts), letter; // @input
    long seen = 0;
    while ((letter = getchar()) != EOF)
        seen++;
    if (seen == 300000)
        printf("%d\n", counts['x']);
}

NOINLINE static int descend(int depth) {
    if (depth == 0)
        return *(int *)NEW(sizeof(int)) != 0; // @recursion
    return descend(depth - 1) + 2 * descend(depth - 1);
}

static void recursion(void) { printf("%d\n", descend(8)); }

static void address(void) {
    int *value = NEW(sizeof *value); // @address
    printf("%p %p %p %d\n", (void *)value, (void *)&value, (void *)stdout, *value);
}

int main(int argc, char **argv) {
#define CASE(name) {#name, name}
    static const struct {
        const char *name;
        void (*run)(void);
    } cases[] = {CASE(product), CASE(tail),     CASE(far),    CASE(creep),     CASE(several),
                 CASE(together), CASE(status),  CASE(crash),  CASE(always_crash), CASE(hang),
                 CASE(file),    CASE(input),    CASE(recursion), CASE(address)};
    is_fixed = argc > 2;
    int crowd = half_a_crowd();
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        if (strcmp(argv[1], cases[i].name) == 0)
            cases[i].run();
    return crowd + half_a_crowd() != 1024 || exit_status;
}
