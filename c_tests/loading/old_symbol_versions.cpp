// A program gets the version of a function that it was linked to, or that it names to dlvsym.
// expect: clean
// modes: glibc fast check guard
// flags: -fno-builtin
// valgrind: under it, posix_spawn does not return ENOEXEC
// args: old
// stdout: destroyed last
// case: new quick_exit
// args: new
// stdout: spawned last
#include "test.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

extern "C" {
decltype(memcpy) old_memcpy;
decltype(posix_spawn) old_posix_spawn, old_posix_spawnp;
void old_quick_exit(int);
}
__asm__(".symver old_memcpy, memcpy@GLIBC_2.2.5");
__asm__(".symver old_posix_spawn, posix_spawn@GLIBC_2.2.5");
__asm__(".symver old_posix_spawnp, posix_spawnp@GLIBC_2.2.5");
__asm__(".symver old_quick_exit, quick_exit@GLIBC_2.10");

#define VERSION(name, version) reinterpret_cast<decltype(&name)>(dlvsym(RTLD_DEFAULT, #name, version))

static void overlaps(decltype(memcpy) copy) {
    char *text = strdup("abcdef");
    copy(text + 1, text, 5);
    CHECK(strcmp(text, "aabcde") == 0);
    free(text);
}

// The script's status, or the error.
static int run_script(decltype(posix_spawn) spawn) {
    char path[] = "./script", *arguments[] = {path, nullptr};
    int child, status;
    if (int error = spawn(&child, path, nullptr, nullptr, arguments, environ))
        return error;
    CHECK(waitpid(child, &status, 0) == child);
    return WEXITSTATUS(status);
}

struct Local {
    ~Local() { dprintf(STDOUT_FILENO, "destroyed "); }
};

int main(int, char **argv) {
    overlaps(old_memcpy);
    overlaps(VERSION(memcpy, "GLIBC_2.2.5"));
    CHECK(VERSION(memcpy, "GLIBC_2.14") == dlsym(RTLD_DEFAULT, "memcpy"));
    CHECK(VERSION(memcpy, "GLIBC_2.15") == nullptr);

    int script = creat("script", 0700);
    CHECK(dprintf(script, "exec /bin/sh -c 'exit 77'\n") > 0 && close(script) == 0);
    CHECK(run_script(old_posix_spawn) == 77 && run_script(old_posix_spawnp) == 77);
    CHECK(run_script(VERSION(posix_spawn, "GLIBC_2.2.5")) == 77);
    CHECK(run_script(posix_spawn) == ENOEXEC && run_script(posix_spawnp) == ENOEXEC);
    dprintf(STDOUT_FILENO, "spawned ");

    free(VERSION(malloc, "GLIBC_2.2.5")(10));
    VERSION(free, "GLIBC_2.2.5")(malloc(10));

    thread_local Local local;
    at_quick_exit([] { dprintf(STDOUT_FILENO, "last\n"); });
    (strcmp(argv[1], "old") == 0 ? old_quick_exit : quick_exit)(0);
}
