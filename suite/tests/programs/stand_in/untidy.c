// Leaves blocks reachable in several ways, and loses none.
#include "test.h"
#include <pthread.h>

static void **list;
static char *name;
static __thread void *per_thread;
static char *buffer;

int main(void) {
    for (int i = 0; i < hide(3); i++) {
        void **node = malloc(40);
        *node = list;
        list = node;
    }
    name = strdup(hide("a name"));
    per_thread = calloc(1, 11);
    pthread_key_t key;
    CHECK(pthread_key_create(&key, NULL) == 0 && pthread_setspecific(key, calloc(1, 13)) == 0);
    setvbuf(stdout, buffer = malloc(300), _IOFBF, 300);
    for (int i = 0; i < hide(2); i++) use(fgetc(fopen("/dev/zero", "r")));
    use((uintptr_t)list ^ (uintptr_t)name ^ (uintptr_t)per_thread ^ (uintptr_t)buffer);
    return puts("done") < 0;
}
