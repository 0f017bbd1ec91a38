// Every stage of a thread's end allocates and frees: thread_local destructors, all rounds of key destructors, and
// libc's own clean-up. Nothing is left behind for each thread.
// expect: clean
// modes: glibc fast check
// valgrind: its own memory counts as resident
#include "process.h"

#include <climits>
#include <string>

static pthread_key_t key;

struct Noisy {
    std::string text = std::string(100, 'x');
    ~Noisy() { free(filled(1, 700)); }
};

static void destroy(void *value) {
    int round = *static_cast<char *>(value);
    free(value);
    if (round < PTHREAD_DESTRUCTOR_ITERATIONS) {
        pthread_setspecific(key, filled(round + 1, 100 << round));
    }
}

static void *busy(void *unused) {
    thread_local Noisy noisy;
    use(noisy.text.data());
    // libc frees this text after the key destructors.
    use(strerror(12345));
    pthread_setspecific(key, filled(1, 10));
    return unused;
}

// The thread's first call to the allocator comes from a key destructor.
static void *idle(void *gift) {
    pthread_setspecific(key, gift);
    return nullptr;
}

static void run_threads(int count) {
    for (int i = 0; i < count; i++) {
        join(start_thread(busy, nullptr));
        join(start_thread(idle, filled(1 + i % PTHREAD_DESTRUCTOR_ITERATIONS, 10)));
    }
}

int main() {
    CHECK(pthread_key_create(&key, destroy) == 0);
    run_threads(1500);
    long before = resident_bytes();
    run_threads(1500);
    CHECK(resident_bytes() - before < 4 * MIB);
}
