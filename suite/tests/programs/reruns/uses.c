// Each case uses unwritten heap memory at the line that bears its name, and prints nothing that
// depends on it. With a second argument, all new blocks are zero.
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __clang__
#define APART __attribute__((noinline))
#else
#define APART __attribute__((noipa))
#endif

static bool is_fixed;
static volatile int effects;

static APART void effect(void) { effects++; }

static APART void *hide(void *pointer) {
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return pointer;
}

#define NEW(size) hide(is_fixed ? calloc(1, size) : malloc(size))

struct record {
    char kind;
    bool is_open;
    unsigned short port;
    int length;
    char *start, *next;
    size_t capacity;
    double weight;
    unsigned is_dirty : 1, is_shared : 1, depth : 6;
};

static APART void tag(struct record *r) {
    if (r->kind == 0) // @tag
        effect();
}

static APART void difference(struct record *r) {
    r->next = r->start;
    r->capacity = 0;
    hide(r);
    if ((size_t)(r->next - r->start) < r->capacity) // @difference
        effect();
}

static APART void scaled(struct record *r) {
    int bytes = r->length * 12 + 7;
    if (bytes / 8 > 100) // @scaled
        effect();
}

static APART void sum(struct record *r) {
    int *cells = NEW(8 * sizeof *cells), total = 0;
    r->length = 3;
    cells[0] = cells[2] = 1;
    for (int i = 0, n = ((struct record *)hide(r))->length; i < n; i += 1 + (effects < 0))
        total += cells[i];
    if (total > 100) // @sum
        effect();
    free(cells);
}

static APART void lookup(struct record *r) {
    static volatile char classes[256];
    effects += classes[(unsigned char)r->kind]; // @lookup
}

static APART void real(struct record *r) {
    if (r->weight * 2.5 + 1 > 10) // @real
        effect();
}

static APART int port_of(struct record *r) { return r->port; }

static APART void returned(struct record *r) {
    if (port_of(r) == 80) // @returned
        effect();
}

static APART void reserve(int length) {
    if (length > 4096) // @argument
        effect();
}

static APART void argument(struct record *r) { reserve(r->length); }

int last_length;

static APART void global(struct record *r) {
    last_length = r->length;
    hide(&last_length);
    if (last_length == 7) // @global
        effect();
}

static APART void copied(struct record *r) {
    struct record copy = *r;
    hide(&copy);
    if (copy.capacity != 0) // @copied
        effect();
}

static APART void counter(struct record *r) {
    r->length += 2;
    hide(r);
    if (r->length == 1) // @counter
        effect();
}

static APART void bit(struct record *r) {
    r->is_dirty = 1;
    r->depth = 3;
    hide(r);
    if (r->is_shared) // @bit
        effect();
}

static APART bool is_open(struct record *r) { return r->is_open; }

static APART void boolean(struct record *r) {
    if (is_open(r)) // @boolean
        effect();
}

static APART void choice(struct record *r) {
    switch (r->length) { // @choice
    case 1: effects += 3; break;
    case 2: effects *= 5; break;
    case 3: effects -= 7; break;
    case 4: effect(); break;
    case 5: effects ^= 9; break;
    }
}

static APART void unterminated(struct record *r) {
    char *name = NEW(8);
    memcpy(name, "abc", 3);
    hide(name);
    for (int i = 0; i < 4 + (effects < 0); i++)
        if (name[i] == '/') // @unterminated
            effect();
    free(name);
}

static APART void grown(struct record *r) {
    void **slots = hide(realloc(hide(calloc(4, sizeof *slots)), 8 * sizeof *slots)); // @grown_site
    if (is_fixed)
        memset(slots + 4, 0, 4 * sizeof *slots);
    for (int i = 0; i < 8 + (effects < 0); i++)
        if (slots[i]) // @grown
            effect();
    free(slots);
}

int main(int argc, char **argv) {
    is_fixed = argc > 2;
#define CASE(name)                                                                                                     \
    if (strstr(argv[1], #name)) {                                                                                      \
        struct record *r = NEW(sizeof *r);                                                                             \
        name(r);                                                                                                       \
        free(r);                                                                                                       \
    }
    CASE(tag) // @tag_site
    CASE(difference)
    CASE(scaled)
    CASE(sum)
    CASE(lookup)
    CASE(real)
    CASE(returned)
    CASE(argument)
    CASE(global)
    CASE(copied) // @copied_site
    CASE(counter)
    CASE(bit)
    CASE(boolean)
    CASE(choice)
    CASE(unterminated)
    CASE(grown)
    puts("done");
}
