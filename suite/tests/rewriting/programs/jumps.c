// Every way that C has to jump, with accesses to the heap in between. It prints a checksum of each.
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

#define APART __attribute__((noinline))
enum { COUNT = 3000 };

static unsigned char *code;
static unsigned *cells;

APART __attribute__((cold)) static void rarely(unsigned *cell) { *cell += 3; }
APART static unsigned mix(unsigned *cell, unsigned value) { return *cell = *cell * 31 + value; }

APART static unsigned dense(const unsigned char *at, unsigned *c) {
    for (const unsigned char *end = at + COUNT; at < end; at++) {
        switch (*at % 16) {
        case 0: c[0]++; // fall through
        case 1: c[1] ^= c[0]; // fall through
        case 2: c[2] += c[1]; break;
        case 3: mix(c + 3, *at); break;
        case 4: rarely(c + 4); c[5] += c[4]; break;
        case 5: continue;
        case 6: c[6] = mix(c, 1) + mix(c + 1, 2) + c[7]; break;
        case 7: if (c[2] & 1) goto inside; break;
        case 9: c[7] -= *at; inside: c[8] += c[7]; break;
        case 10:
            switch (c[2] % 6) {
            case 0: c[9] += 5; break;
            case 1: c[10] *= 3; break;
            case 2: rarely(c + 11); break;
            case 3: c[12] >>= 1; break;
            case 4: c[13] = ~c[9]; break;
            case 5: c[14] += c[13]; break;
            default: __builtin_unreachable();
            }
            break;
        default: c[15] += c[*at % 15];
        }
    }
    return c[8] + c[14] + c[15];
}

APART static unsigned unrolled(const unsigned char *from, unsigned *to, int count) {
    int rounds = (count + 3) / 4;
    switch (count % 5) {
    case 0: do { *to += *from++; // fall through
    case 4: *to ^= *from++; // fall through
    case 3: *to -= *from++; // fall through
    case 2: *to *= *from++ | 1; // fall through
    case 1: *to += 7;
        } while (--rounds > 0);
    }
    return *to;
}

#define OPERATIONS(next, rarely) \
    add: c[0] += *at; \
    twice: c[1] += 2 * c[0]; next; \
    call: mix(c + 2, c[1]); \
    after: c[3] ^= c[2]; next; \
    cold: rarely(c + 4); next;
#define NEXT(label) if (++at == end) return c[3] + c[4]; goto *(label)

APART static unsigned by_table(const unsigned char *at, unsigned *c) {
    static void *const labels[] = {&&add, &&twice, &&call, &&after, &&cold};
    const unsigned char *end = at + COUNT;
    OPERATIONS(NEXT(labels[*at % 5]), rarely)
}

APART static unsigned by_local_table(const unsigned char *at, unsigned *c) {
    void *volatile labels[] = {&&add, &&twice, &&call, &&after, &&cold};
    const unsigned char *end = at + COUNT;
    OPERATIONS(NEXT(labels[*at % 5]), rarely)
}

// These two compute their targets, and may be left alone. No difference can lead to a cold part.
APART static unsigned by_differences(const unsigned char *at, unsigned *c) {
    static const int distances[] = {0, &&twice - &&add, &&call - &&add, &&after - &&add, &&cold - &&add};
    const unsigned char *end = at + COUNT;
    OPERATIONS(NEXT(&&add + distances[*at % 5]), ++*)
}

APART static unsigned threaded(const unsigned char *at, unsigned *c, void **thread) {
    static const int distances[] = {0, &&twice - &&add, &&call - &&add, &&after - &&add, &&cold - &&add};
    const unsigned char *end = at + COUNT;
    for (int i = 0; i < COUNT; i++) thread[i] = &&add + distances[at[i] % 5];
    OPERATIONS(NEXT(*thread++), ++*)
}

static jmp_buf place;
static void *builtin_place[5];

APART static void leave(unsigned *c) { if (++c[0] % 3) longjmp(place, c[0] % 3); }
APART static void leave_builtin(unsigned *c) { if (++c[0] % 3) __builtin_longjmp(builtin_place, 1); }

APART static unsigned with_setjmp(void) {
    switch (setjmp(place)) {
    case 0: cells[1]++; leave(cells); break;
    case 1: cells[2] += cells[1]; // fall through
    default: cells[3] ^= cells[2];
    }
    return cells[3];
}

APART static unsigned with_builtin_setjmp(void) {
    if (__builtin_setjmp(builtin_place)) cells[4] += cells[0];
    else leave_builtin(cells);
    return cells[5] += cells[4];
}

APART static unsigned with_nested_function(unsigned *c) {
#ifndef __clang__
    __label__ out;
    APART void inner(void) { if (++c[0] % 2) goto out; }
    inner();
    c[6]++;
out:
#endif
    return c[7] += c[6];
}

int main(void) {
    void **thread = malloc(COUNT * sizeof *thread);
    code = malloc(COUNT), cells = calloc(16, sizeof *cells);
    for (unsigned i = 0, seed = 1; i < COUNT; i++) code[i] = (seed = seed * 1103515245 + 12345) >> 30 ? seed >> 16 : 0xf7;
    printf("dense %u\n", dense(code, cells));
    for (int i = 1; i < 12; i++) printf("unrolled %u\n", unrolled(code, cells, i + code[i] % 2));
    printf("table %u\n", by_table(code, cells));
    printf("local table %u\n", by_local_table(code, cells));
    printf("differences %u\n", by_differences(code, cells));
    printf("threaded %u\n", threaded(code, cells, thread));
    for (int i = 0; i < 6; i++) printf("setjmp %u\n", with_setjmp());
    for (int i = 0; i < 6; i++) printf("builtin %u\n", with_builtin_setjmp());
    for (int i = 0; i < 6; i++) printf("nested %u\n", with_nested_function(cells));
    free(thread), free(code), free(cells);
    return 0;
}
