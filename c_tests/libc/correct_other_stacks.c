// Code that runs on an array, or copies stacks about, is no stack overrun and uses no dead local.
// expect: clean
// modes: glibc check guard
// flags: -fno-builtin -fno-stack-protector -U_FORTIFY_SOURCE
// valgrind: it takes a switch between nearby stacks for a return
#include "test.h"

#include <setjmp.h>
#include <signal.h>
#include <ucontext.h>

// A live local that lies below the stack pointer of whoever uses it.
static char *lower;

static void use_lower(int signal) {
    char own[16];
    CHECK(strcmp(strcpy(own, lower), "live") == 0);
    sprintf(lower, "%d", signal);
}

NOINLINE static void run_coroutine(char *stack, size_t size) {
    char text[] = "live";
    lower = text;
    ucontext_t back, coroutine;
    getcontext(&coroutine);
    coroutine.uc_stack = (stack_t){.ss_sp = stack, .ss_size = size};
    coroutine.uc_link = &back;
    makecontext(&coroutine, (void (*)(void))use_lower, 1, 7);
    CHECK(swapcontext(&back, &coroutine) == 0 && strcmp(text, "7") == 0);
}

NOINLINE static void run_handler(char *stack, size_t size) {
    char text[] = "live";
    lower = text;
    CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = size}, NULL) == 0);
    sigaction(SIGHUP, &(struct sigaction){.sa_handler = use_lower, .sa_flags = SA_ONSTACK}, NULL);
    CHECK(raise(SIGHUP) == 0 && strcmp(text, "1") == 0);
    CHECK(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL) == 0);
}

// A continuation, as interpreters make them: the stack is saved, and later copied back.
static jmp_buf registers;
static char *top, *bottom, *saved;
static int resumed;

NOINLINE static char *just_below_caller(void) { return __builtin_frame_address(0); }

NOINLINE static void save(void) {
    saved = malloc(4096);
    bottom = just_below_caller();
    memcpy(saved, bottom, top - bottom);
    keep_frame();
}

NOINLINE static void copy_back(void) {
    memcpy(bottom, saved, top - bottom);
    longjmp(registers, 1);
}

NOINLINE static void resume(void) {
    char clearance[4096];
    use(clearance);
    resumed = 1;
    copy_back();
    keep_frame();
}

NOINLINE static void capture(void) {
    if (setjmp(registers) == 0)
        save();
    keep_frame();
}

NOINLINE static void run_continuation(void) {
    top = __builtin_frame_address(0);
    capture();
    if (!resumed)
        resume();
    free(saved);
}

int main(void) {
    char array[1 << 16], *block = malloc(sizeof array);
    run_coroutine(array, sizeof array);
    run_coroutine(block, sizeof array);
    run_handler(array, sizeof array);
    run_handler(block, sizeof array);
    free(block);
    run_continuation();
    CHECK(resumed);
    return 0;
}
