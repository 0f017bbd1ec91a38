// An allocator that never reuses memory and has no tags but a size, so that its heap is known exactly.
// The macros give it one flaw each, for blocks of 777 bytes.
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static _Alignas(4096) char heap[1 << 28];
static size_t used;

void *malloc(size_t size) {
    char *block = heap + used + 16;
    ((size_t *)block)[-1] = size;
    if (size == 777) {
#if defined OVERLAPS
        return block;
#elif defined MISALIGNS
        block += 8;
#elif defined CRASHES
        abort();
#elif defined HANGS
        for (;;) pause();
#endif
    }
    used += 16 + (size + 15) / 16 * 16;
    return block;
}

#ifndef LACKS_CALLOC
void *calloc(size_t count, size_t size) { return malloc(count * size); }
#endif

void free(void *block) { (void)block; }

void *realloc(void *old, size_t size) {
    size_t kept = old ? ((size_t *)old)[-1] : 0;
    return memcpy(malloc(size), old, kept < size ? kept : size);
}
