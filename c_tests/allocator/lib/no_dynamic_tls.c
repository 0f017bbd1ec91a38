// Takes the place of the loader's `__tls_get_addr`, which may allocate.
#include "test.h"

void *__tls_get_addr(void *index) {
    CHECK(!"__tls_get_addr is called");
    return index;
}
