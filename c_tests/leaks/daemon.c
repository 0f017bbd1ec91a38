// A block that is lost before the program becomes a daemon is reported once, and so is one that is lost after. Blocks
// that a shared page or another thread holds are no leak.
// expect: leak bytes=777 blocks=1 allocated=@before
// expect: leak bytes=30 blocks=1 allocated=@dropped
// expect: leak bytes=20 blocks=1 allocated=@after
// json: processes.0.checked=true processes.1.checked=true
// valgrind: it reports inherited blocks again in the child
// case: another thread
// args: thread
// expect: leak bytes=777 blocks=1 allocated=@before
// expect: leak bytes=20 blocks=1 allocated=@after
// case: two forks
// args: forks
// expect: leak bytes=777 blocks=1 allocated=@before
// expect: leak bytes=20 blocks=1 allocated=@after
// case: the fork fails
// args: refused
// json: processes.0.checked=true
// case: the parent's status
// launch: by-hand
// options: exitcode=9
// expect: leak allocated=@before
// status: 9
#include "lib/leaks.h"
#include "lib/sandbox.h"
#include <errno.h>

static void *volatile settings;
static volatile pid_t sleeper;

static void *sleep_holding(void *unused) {
    void *volatile local = malloc(10);
    sleeper = gettid();
    pause();
    use(local);
    return unused;
}

NOINLINE static void start_up(void) {
    use(alloca(100000));
    lose(777);             // @before
    settings = malloc(30); // @dropped
    *(void *volatile *)map_pages(PAGE, MAP_SHARED) = malloc(11);
}

int main(int argc, char **argv) {
    start_up();
    if (IS_CASE("thread")) {
        start_thread(sleep_holding, NULL);
        await_thread(&sleeper, 'S');
    }
    if (IS_CASE("forks")) {
        if (fork() != 0)
            exit(0);
        CHECK(setsid() > 0);
        if (fork() != 0)
            _exit(0);
    } else if (IS_CASE("refused")) {
        filter_call(SYS_clone, SECCOMP_RET_ERRNO | EAGAIN);
        CHECK(daemon(1, 1) == -1 && errno == EAGAIN);
    } else {
        CHECK(daemon(1, 1) == 0);
    }
    settings = NULL;
    lose(20); // @after
    return 0;
}
