// A guard page gives its report whatever the program has done about SIGSEGV, and the program's own
// handler never hears of it.
// expect: use-after-free size=40 offset=8 message~reads
// flags: -pthread
// args: own_handler
// case: small_signal_stack
// args: small_signal_stack
// case: ignored
// args: ignored
// case: blocked
// args: blocked
// case: thread_with_all_blocked
// args: thread_with_all_blocked
// case: handler_with_all_blocked
// args: handler_with_all_blocked
// case: by_hand
// args: own_handler
// launch: by-hand
#include "test.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/mman.h>

static char *block;

static void *read_block(void *unused) {
    errno = 77;
    use(hide(block)[8]); // @detected
    CHECK(errno == 77);
    return unused;
}

static void read_in_handler(int signal) {
    use(read_block(&signal));
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    const char *way = arguments[1];
    block = calloc(40, 1); // @allocated
#ifndef FIXED
    free(block); // @freed
#endif
    struct sigaction action = {.sa_handler = _exit, .sa_flags = SA_ONSTACK};
    sigfillset(&action.sa_mask);
    if (strcmp(way, "small_signal_stack") == 0) {
        char *fence = mmap(NULL, 1 << 16, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        CHECK(mprotect(fence, 4096, PROT_NONE) == 0);
        size_t kernel_frame = getauxval(AT_MINSIGSTKSZ) ?: 4096;
        CHECK(sigaltstack(&(stack_t){.ss_sp = fence + 4096, .ss_size = kernel_frame + 1024}, NULL) == 0);
    }
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
    if (strcmp(way, "ignored") == 0)
        signal(SIGSEGV, SIG_IGN);
    if (strcmp(way, "blocked") == 0)
        CHECK(sigprocmask(SIG_BLOCK, &action.sa_mask, NULL) == 0);

    if (strcmp(way, "thread_with_all_blocked") == 0) {
        pthread_t thread;
        CHECK(pthread_sigmask(SIG_SETMASK, &action.sa_mask, NULL) == 0);
        CHECK(pthread_create(&thread, NULL, read_block, NULL) == 0);
        CHECK(pthread_join(thread, NULL) == 0);
    } else if (strcmp(way, "handler_with_all_blocked") == 0) {
        action.sa_handler = read_in_handler;
        CHECK(sigaction(SIGUSR1, &action, NULL) == 0 && raise(SIGUSR1) == 0);
    } else {
        read_block(NULL);
    }
#ifdef FIXED
    free(block);
#endif
    return 0;
}
