// Stacks are followed through libc, out of signal handlers, and on stacks of every origin.
// expect: leak bytes=24 allocated=@inner,@work,@outer
// flags: -pthread
// args: callback
// case: handler
// args: handler
// case: signal_stack
// args: signal_stack
// case: smallest_thread
// args: smallest_thread
// case: given_stack
// args: given_stack
// case: coroutine
// args: coroutine
#include "test.h"

#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { PAGE = 4096, STACK = 64 << 10 };

NOINLINE static void lose(void) {
    use(malloc(24)); // @inner
}

static int compare(const void *left, const void *right) {
    lose(); // @work
    return left < right;
}

static void handle(int signal) {
    lose(); // @work
    use(signal);
}

NOINLINE static void work(void) {
    lose(); // @work
    keep_frame();
}

static void *begin(void *unused) {
    work(); // @outer
    return unused;
}

// Nothing can be read on either side of it.
static char *fenced_stack(void) {
    char *fence = mmap(NULL, STACK + 2 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(fence != MAP_FAILED && mprotect(fence + PAGE, STACK, PROT_READ | PROT_WRITE) == 0);
    return fence + PAGE;
}

int main(int count, char **arguments) {
    CHECK(count == 2);
    const char *way = arguments[1];
    char *stack = fenced_stack();
    if (strcmp(way, "callback") == 0) {
        qsort(stack, 2, 1, compare); // @outer
    } else if (strcmp(way, "handler") == 0 || strcmp(way, "signal_stack") == 0) {
        CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = STACK}, NULL) == 0);
        struct sigaction action = {.sa_handler = handle, .sa_flags = *way == 's' ? SA_ONSTACK : 0};
        CHECK(sigaction(SIGUSR1, &action, NULL) == 0);
        raise(SIGUSR1); // @outer
    } else if (strcmp(way, "coroutine") == 0) {
        static ucontext_t home, coroutine;
        CHECK(getcontext(&coroutine) == 0);
        coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK};
        coroutine.uc_link = &home;
        makecontext(&coroutine, (void (*)(void))begin, 0);
        CHECK(swapcontext(&home, &coroutine) == 0);
    } else {
        pthread_attr_t attributes;
        pthread_t thread;
        pthread_attr_init(&attributes);
        CHECK(0 == (*way == 's' ? pthread_attr_setstacksize(&attributes, 16 << 10)
                                : pthread_attr_setstack(&attributes, stack, STACK)));
        CHECK(pthread_create(&thread, &attributes, begin, NULL) == 0);
        CHECK(pthread_join(thread, NULL) == 0);
    }
    // A dead stack that the program owns would count as a root.
    memset(stack, 0, STACK);
    return 0;
}
