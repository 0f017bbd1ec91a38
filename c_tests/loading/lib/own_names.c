// A library with names of its own that libc has too, and no versions on what it takes from libc.
#include <stddef.h>

int index = 41;
void *memcpy(void *, const void *, size_t);

int next_index(void) { return ++index; }

void shift_right(char *text, size_t len) { memcpy(text + 1, text, len); }
