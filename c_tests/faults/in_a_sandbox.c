// Checks and reports do without the system calls that the program's seccomp filters would kill.
// expect: clean
// valgrind: it does not support seccomp
// case: second_filter
// args: stacked
// status: 125
// stderr: no leak scan, because its seccomp filter forbids one
// case: bad_free
// args: free
// expect: invalid-free
#include "leaks/lib/sandbox.h"
#include <sys/socket.h>

static void forbid(unsigned call) { filter_call(call, SECCOMP_RET_KILL_PROCESS); }

int main(int argc, char **argv) {
    static char global[8];
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && write(ends[0], "datagram", 8) == 8);
    if (argc > 1)
        forbid(SYS_openat);
    forbid(SYS_getsockopt);
    CHECK(recv(ends[1], global, 1, MSG_TRUNC) == 8);
    if (argc > 1 && strcmp(argv[1], "free") == 0)
        free(hide(&global[0])); // @detected
    return 0;
}
