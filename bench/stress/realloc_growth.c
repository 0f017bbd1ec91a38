// Buffers grow side by side: many by a few bytes at a time, as strings do, and one by halves, as vectors do.
#include "stress.h"

enum { STRINGS = 64, APPENDS = 20000, VECTOR_BYTES = 8 << 20 };

struct buffer {
    unsigned char *bytes;
    size_t size;
};

static void append(struct buffer *buffer, size_t more) {
    buffer->bytes = realloc(buffer->bytes, buffer->size + more);
    CHECK(buffer->bytes != NULL);
    memset(buffer->bytes + buffer->size, (int)more, more);
    buffer->size += more;
}

static uint64_t release(struct buffer buffer) {
    uint64_t sum = 0;
    for (size_t at = 0; at < buffer.size; at += 4099) {
        sum += buffer.bytes[at];
    }
    free(buffer.bytes);
    return sum;
}

int main(int argc, char **argv) {
    uint64_t random = 1, sum = 0;
    for (uint64_t round = amount(argc, argv); round > 0; round--) {
        struct buffer strings[STRINGS] = {0}, vector = {0};
        for (int i = 0; i < APPENDS; i++) {
            append(&strings[next_random(&random) % STRINGS], 1 + next_random(&random) % 100);
        }
        while (vector.size < VECTOR_BYTES) {
            append(&vector, 16 + vector.size / 2);
        }
        for (int i = 0; i < STRINGS; i++) {
            sum += release(strings[i]);
        }
        sum += release(vector);
    }
    return finish(sum);
}
