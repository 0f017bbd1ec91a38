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
#include "test.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

static void forbid(unsigned call) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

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
