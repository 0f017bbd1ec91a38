// libc's vector loads fault beside the first bad byte, but the report names that byte.
// expect: heap-overflow size=21 offset=21
// options: bounds=0
#include "test.h"

int main(void) {
    char *text = malloc(21); // @allocated
    memset(text, 'a', 21);
#ifdef FIXED
    text[20] = 0;
#endif
    use(rawmemchr(hide(text), 0)); // @detected
    free(text);
    return 0;
}
