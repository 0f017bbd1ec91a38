// A finished thread's stack holds nothing, even if the kernel has merged it with the mapping above, as it did with
// any before Linux 6.7. Nor does one whose size is no multiple of a page.
// expect: leak bytes=202 blocks=2
#include "lib/leaks.h"

static void *lose_in_frame(void *unused) {
    void *volatile locals[600];
    locals[0] = malloc(101); // @allocated
    use(locals);
    return unused;
}

static pthread_t start_with_stack(size_t size) {
    pthread_t thread;
    pthread_attr_t attributes;
    CHECK(pthread_attr_init(&attributes) == 0 && pthread_attr_setstacksize(&attributes, size) == 0);
    CHECK(pthread_create(&thread, &attributes, lose_in_frame, NULL) == 0);
    return thread;
}

int main(void) {
    *(volatile char *)map_pages(9 << 20, MAP_PRIVATE | MAP_STACK) = 1;
    pthread_t merged = start_with_stack(8 << 20), uneven = start_with_stack(100000);
    return pthread_join(merged, NULL) || pthread_join(uneven, NULL);
}
