// `fast` mode prepares to report only at its first error, and still knows what stderr was at the
// start. A data file that has taken its number gets no report.
// expect: clean
// launch: by-hand
// modes: fast
// valgrind: the child frees twice on purpose
#include "test.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

int main(void) {
    if (fork() == 0) {
        CHECK(close(STDERR_FILENO) == 0 && open("data", O_WRONLY | O_CREAT | O_TRUNC, 0600) == STDERR_FILENO);
        char *block = malloc(16);
        free(hide(block));
        free(hide(block));
        _exit(0);
    }
    int status;
    struct stat data;
    CHECK(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    CHECK(stat("data", &data) == 0 && data.st_size == 0);
    return 0;
}
