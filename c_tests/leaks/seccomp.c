// A filter that would kill the scan stops it from running. One that spares its calls does not.
// expect: clean
// status: 125
// stderr: no leak scan, because its seccomp filter forbids one
// valgrind: it does not support seccomp
// case: through_syscall
// args: syscall
// case: kills_debugging
// args: debugging
// expect: leak bytes=10
// status: 23
// stderr: 10 bytes
#include "lib/leaks.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>

#define IF_CALL(number, action)                                                                    \
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1), BPF_STMT(BPF_RET | BPF_K, action)

static struct sock_filter only_exit[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
    IF_CALL(SYS_exit_group, SECCOMP_RET_ALLOW),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
};

static struct sock_filter no_debugging[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
    IF_CALL(SYS_ptrace, SECCOMP_RET_KILL_PROCESS),
    IF_CALL(SYS_process_vm_readv, SECCOMP_RET_KILL_PROCESS),
    IF_CALL(SYS_ioctl, SECCOMP_RET_KILL_PROCESS),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
};

int main(int argc, char **argv) {
    lose(10); // @allocated
    use(map_pages(1 << 26, MAP_PRIVATE));
    struct sock_fprog program = {sizeof only_exit / sizeof *only_exit, only_exit};
    if (IS_CASE("debugging"))
        program = (struct sock_fprog){sizeof no_debugging / sizeof *no_debugging, no_debugging};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, NULL) == -1);
    if (IS_CASE("syscall"))
        CHECK(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &program) == 0);
    else
        CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
    return 0;
}
