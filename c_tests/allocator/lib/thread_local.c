// Thread-local storage that the loader must allocate, once in each thread.
static __thread char scratch[10000];

char *thread_scratch(void) {
    return scratch;
}
