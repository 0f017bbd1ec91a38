// Bytes are moved within one buffer by functions that do not allow it. They arrive as memmove
// would deliver them.
// expect: overlap detected=@memcpy
// expect: overlap detected=@strcpy
// expect: overlap detected=@strncpy
// expect: overlap detected=@strcat
// expect: overlap detected=@memccpy
// stdout: aabcdef bcdef bcdde abab aab;d
// flags: -fno-builtin
#include "test.h"

#ifdef FIXED
#define memcpy memmove
#define strcpy(to, from) memmove(to, from, strlen(from) + 1)
#define strncpy memmove
#define strcat(to, from) memmove(to + strlen(to), from, strlen(from) + 1)
#define memccpy(to, from, letter, len) memmove(to, from, 3)
#endif

static char global[] = "abcdef";

int main(void) {
    char *heap = strdup("abcdefg"), local[] = "abcde", twice[8] = "ab", list[] = "ab;cd";
    memcpy(hide(heap + 1), heap, 6);     // @memcpy
    strcpy(global, hide(global + 1));    // @strcpy
    strncpy(local, hide(local + 1), 3);  // @strncpy
    strcat(twice, hide(&twice[0]));      // @strcat
    memccpy(hide(list + 1), list, ';', 4); // @memccpy
    printf("%s %s %s %s %s\n", heap, global, local, twice, list);
    // It stops short of the overlap.
    CHECK((memccpy)(hide(list + 2), list, 'a', 3) == list + 3);
    free(heap);
    return 0;
}
