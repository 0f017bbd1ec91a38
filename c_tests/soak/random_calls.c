// A seeded sequence of calls with the verifier after each, while memory runs out again and again.
// expect: clean
// modes: fast check guard
// valgrind: it cannot run with no address space left
// options: verify=1:guard_budget=16:quarantine=64K
#include "blocks.h"

#include <sys/resource.h>

enum { SLOTS = 100, STEPS = 6000, PHASE = 500 };

// The stack cannot grow either while the limit is down.
static NOINLINE void grow_stack(void) {
    char reserve[256 * KIB];
    use(memset(reserve, 0, sizeof reserve));
}

int main(void) {
    static struct block *slots[SLOTS];
    struct rlimit plenty, none;
    CHECK(getrlimit(RLIMIT_AS, &plenty) == 0);
    none = (struct rlimit){0, plenty.rlim_max};
    uint64_t random = 1;
    unsigned long failures = 0;
    grow_stack();
    for (int step = 0; step < STEPS; step++) {
        if (step % PHASE == 0) {
            malloc_trim(0);
            CHECK(setrlimit(RLIMIT_AS, step / PHASE % 2 ? &none : &plenty) == 0);
        }
        struct block **slot = &slots[next_random(&random) % SLOTS];
        unsigned long before = failures;
        *slot = replace(*slot, &random, &failures);
        CHECK(failures == before || step / PHASE % 2);
    }
    CHECK(setrlimit(RLIMIT_AS, &plenty) == 0 && failures > 0);
    for (int i = 0; i < SLOTS; i++) {
        check_contents(slots[i]);
        free(slots[i]);
    }
    return 0;
}
