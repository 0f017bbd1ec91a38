// Children that run no fork handlers neither scan their parent's heap nor use up its scan.
// expect: leak bytes=10 blocks=1
// stdout: still flushed
// valgrind: it reports the parent's leak again in each child
#include "lib/leaks.h"

int main(void) {
    lose(10); // @allocated
    pid_t child = vfork();
    if (child == 0)
        _exit(0);
    await_success(child);
    // This one runs the exit handlers in its parent's memory, and must keep its status.
    if ((child = vfork()) == 0)
        exit(5);
    int status;
    CHECK(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 5);
    if ((child = syscall(SYS_fork)) == 0) {
        printf("still flushed");
        exit(0);
    }
    await_success(child);
    return 0;
}
