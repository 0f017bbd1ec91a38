// Linked with -z initfirst, which takes that place from heapward: it is loaded later.
#include "test.h"

char early_text[32];

__attribute__((constructor)) static void run_first(void) {
    char word[8];
    memcpy(memset(word, 0, sizeof word), "early", 5);
    snprintf(early_text, sizeof early_text, "%s %zu %.1f", word, strlen(word), 0.5);
}
