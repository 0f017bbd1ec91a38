// A coroutine runs far down the thread's own stack, reached by `alloca` and resumed by `longjmp`. While it is parked,
// its locals are below the stack pointer, but can be used and still hold their blocks.
// expect: clean
// flags: -U_FORTIFY_SOURCE -fno-builtin
// valgrind: it takes everything below the stack pointer for dead
// case: upward
// args: upward
// options: leaks=0
// expect: stack-use-after-return
#include "test.h"
#include <alloca.h>
#include <setjmp.h>

static jmp_buf scheduler, coroutine;
static char *volatile mailbox;

NOINLINE static void body(void) {
    char text[32] = "";
    void *volatile held = malloc(40);
    mailbox = text;
    for (;;) {
        if (!setjmp(coroutine))
            longjmp(scheduler, 1);
        strcpy(text, held ? "resumed" : "");
    }
}

NOINLINE static void spawn(void) {
    use(alloca(hide(256 << 10)));
    body();
}

int main(int argc, char **argv) {
    (void)argv;
    if (!setjmp(scheduler))
        spawn();
    // With only a jump up the stack, the frame has been left for good.
    if (argc == 1 && !setjmp(scheduler))
        longjmp(coroutine, 1);
    CHECK(strlen(mailbox) == (argc == 1 ? 7 : 0));
    return 0;
}
