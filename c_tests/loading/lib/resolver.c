// Chooses an implementation as libraries that look at the processor do. The loader runs the resolver
// while it relocates this library, which is before it relocates a preloaded one.
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <wchar.h>

static sigjmp_buf trap;

static void on_trap(int number) { siglongjmp(trap, number); }

static int strings_work(void) {
    char copy[16];
    memset(copy, 'x', sizeof copy);
    memcpy(copy, "avx", 4);
    strcat(copy, "2");
    return strlen(copy) == 4 && strcmp(copy, "avx2") == 0 && strstr(copy, "x2") && wcslen(L"sse") == 3 &&
           snprintf(copy, sizeof copy, "%d%s", 5, "12") == 3 && memcmp(copy, "512", 4) == 0;
}

static int system_calls_work(void) {
    static char page[4096] __attribute__((aligned(4096)));
    char text[16];
    int file = open("/proc/cpuinfo", O_RDONLY);
    return read(file, text, 9) == 9 && strncmp(text, "processor", 9) == 0 && close(file) == 0 &&
           syscall(SYS_getpid) == getpid() && prctl(PR_GET_NAME, text) == 0 &&
           mprotect(page, sizeof page, PROT_READ | PROT_WRITE) == 0 && madvise(page, sizeof page, MADV_NORMAL) == 0;
}

static int an_instruction_can_be_tried(void) {
    struct sigaction action = {.sa_handler = on_trap}, before;
    sigset_t mask;
    if (sigprocmask(SIG_BLOCK, NULL, &mask) != 0 || sigaction(SIGILL, &action, &before) != 0)
        return 0;
    if (sigsetjmp(trap, 1) == 0)
        __builtin_trap();
    return sigaction(SIGILL, &before, NULL) == 0;
}

static int yes(void) { return 1; }
static int no(void) { return 0; }

__attribute__((used)) static int (*resolve(void))(void) {
    return strings_work() && system_calls_work() && an_instruction_can_be_tried() ? yes : no;
}

static int chosen(void) __attribute__((ifunc("resolve")));

int resolver_succeeded(void) { return chosen(); }
