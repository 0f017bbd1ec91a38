// Parked coroutines hold blocks, and the process exits from a coroutine. When that one runs on an
// array in main's frame, live frames lie below its stack pointer.
// expect: clean
// case: on_array
// args: on_array
#include "lib/leaks.h"
#include <ucontext.h>

enum { STACK = 1 << 16 };

static ucontext_t scheduler, parked[2], last;

static void park(int index) {
    void *volatile local = malloc(10);
    swapcontext(&parked[index], &scheduler);
    free(local);
}

static void leave(void) {
    void *volatile local = malloc(11);
    hide(&exit)(0);
    free(local);
}

NOINLINE static void run(ucontext_t *context, void *stack, void (*body)(void), int argument) {
    void *volatile local = malloc(12);
    getcontext(context);
    context->uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK};
    makecontext(context, body, 1, argument);
    swapcontext(&scheduler, context);
    free(local);
}

int main(int argc, char **argv) {
    char array[STACK];
    run(&parked[0], malloc(STACK), (void (*)(void))park, 0);
    run(&parked[1], map_pages(STACK, MAP_PRIVATE), (void (*)(void))park, 1);
    run(&last, IS_CASE("on_array") ? array : malloc(STACK), leave, 0);
    return 1;
}
