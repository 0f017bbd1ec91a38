// Thousands of small secrets are locked one by one, under the usual limit.
// expect: clean
// modes: glibc fast check guard
#include "process.h"

#include <sys/mman.h>

static void *secrets[5000];

int main(void) {
    limit_locking(8 * MIB);
    for (int i = 0; i < 5000; i++) {
        CHECK(mlock(secrets[i] = filled(i, 32), 32) == 0);
    }
    use(secrets);
    return 0;
}
