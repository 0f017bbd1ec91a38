// A plugin that cannot be probed runs as it is, and the report says why.
// expect: clean
// plugin: lib/eager.c -pthread
// env: STRAY=1
// modes: check
// args: seccomp
// stderr: libeager.so: the process is in a sandbox
// valgrind: it finds the plugin's bug
// case: inherited
// args: exec
// case: no_descriptors
// args: limit
// stderr: libeager.so: the heapward command could not be run
#include "test.h"
#include "lib/plugin.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

static void forbid_memfd(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_memfd_create, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, steps}) == 0);
}

int main(int argc, char **argv) {
    struct rlimit limit;
    CHECK(argc == 2 && getrlimit(RLIMIT_NOFILE, &limit) == 0);
    if (!strcmp(argv[1], "limit"))
        CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){4, limit.rlim_max}) == 0);
    else if (strcmp(argv[1], "again"))
        forbid_memfd();
    if (!strcmp(argv[1], "exec"))
        execl(argv[0], argv[0], "again", NULL);
    use_plugin();
    return setrlimit(RLIMIT_NOFILE, &limit);
}
