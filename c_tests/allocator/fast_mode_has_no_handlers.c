// `fast` mode is only an allocator: it catches no signal and starts no thread.
// expect: clean
// modes: glibc fast
// launch: by-hand
// valgrind: it has handlers of its own
#include "process.h"

int main(void) {
    exercise_heap();
    char status[8192] = "";
    CHECK(read(open("/proc/self/status", O_RDONLY), status, sizeof status - 1) > 0);
    CHECK(strstr(status, "SigCgt:\t0000000000000000\n") != NULL);
    CHECK(strstr(status, "Threads:\t1\n") != NULL);
    return 0;
}
