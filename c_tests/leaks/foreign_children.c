// Children that run no fork handlers neither scan their parent's heap nor use up its scan.
// expect: leak bytes=10 blocks=1
// valgrind: it reports the parent's leak again in each child
#include "lib/leaks.h"

int main(void) {
    lose(10); // @allocated
    pid_t child = vfork();
    if (child == 0)
        _exit(0);
    await_success(child);
    if ((child = syscall(SYS_fork)) == 0)
        exit(0);
    await_success(child);
    return 0;
}
