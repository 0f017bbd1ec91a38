// Every block but one is held by a single pointer, in a place that a scanner might overlook.
// expect: leak bytes=1
// options: default
// options: guard_budget=0
// valgrind: it takes no end pointer for a reference, and reads no protected page
// case: unlimited stack, which also moves every mapping
// ulimit: -s unlimited
#include "lib/leaks.h"

void *volatile in_data = (void *)1, *volatile in_bss;
char *volatile interior, *volatile past_the_end, *volatile empty;
__thread void *volatile in_tls;
void **volatile protected_block, **volatile sparse_block;

static void hold(void *volatile *place, size_t size) { *place = malloc(size); }

int main(void) {
    hold(&in_data, 10);
    hold(&in_bss, 11);
    hold(&in_tls, 12);
    interior = (char *)malloc(13) + 7;
    past_the_end = (char *)malloc(16) + 16;
    empty = malloc(hide(0));

    // Keys from 32 on are in a block of their own.
    for (int i = 0; i < 40; i++) {
        pthread_key_t key;
        CHECK(pthread_key_create(&key, NULL) == 0 && pthread_setspecific(key, calloc(1, 14)) == 0);
    }

    // Replacing a variable leaves the array where the kernel put it.
    CHECK(getenv("PATH") && putenv(strdup("PATH=/nowhere")) == 0);

    hold(map_pages(PAGE, MAP_PRIVATE), 20);
    hold(map_pages(PAGE, MAP_SHARED), 21);
    hold(sbrk(sizeof(void *)), 22);
    use(hide(protected_block = aligned_alloc(PAGE, 3 * PAGE)));

    for (int access = PROT_NONE; access <= PROT_READ; access++) {
        void *page = map_pages(PAGE, MAP_PRIVATE);
        hold(page, 23);
        CHECK(mprotect(page, PAGE, access) == 0);
    }

    hold(&protected_block[PAGE / sizeof(void *)], 24);
    hold(&protected_block[2 * PAGE / sizeof(void *)], 25);
    CHECK(mprotect(protected_block, 2 * PAGE, PROT_NONE) == 0);

    sparse_block = malloc(100 << 20);
    hold(&sparse_block[7654321], 26);

    CHECK(setvbuf(stdout, malloc(512), _IOFBF, 512) == 0);
    puts(strerror(123456));

    lose(1); // @allocated
    return 0;
}
