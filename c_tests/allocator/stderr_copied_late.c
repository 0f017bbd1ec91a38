// Preloaded by hand, heapward holds no descriptor while the program leaves stderr alone, or only a child replaces it.
// However the program then gets rid of stderr, the report arrives.
// expect: leak bytes=10
// launch: by-hand
// args: close
// case: dup2
// args: dup2
// case: dup3
// args: dup3
// case: fclose
// args: fclose
// case: freopen
// args: freopen
#include "process.h"

int main(int argc, char **argv) {
    CHECK(argc == 2);
    int null = open("/dev/null", O_WRONLY);
    pid_t child = vfork();
    if (child == 0)
        _exit(dup2(null, STDERR_FILENO) < 0);
    await_success(child);
    // Any that were inherited have no such flag.
    for (int descriptor = 0; descriptor < 2048; descriptor++)
        CHECK(fcntl(descriptor, F_GETFD) != FD_CLOEXEC);

    use(malloc(10)); // @allocated
    if (strcmp(argv[1], "close") == 0)
        return close(STDERR_FILENO);
    if (strcmp(argv[1], "dup2") == 0)
        return dup2(null, STDERR_FILENO) < 0;
    if (strcmp(argv[1], "dup3") == 0)
        return dup3(null, STDERR_FILENO, 0) < 0;
    if (strcmp(argv[1], "fclose") == 0)
        return fclose(stderr);
    return freopen("/dev/null", "w", stderr) == NULL;
}
