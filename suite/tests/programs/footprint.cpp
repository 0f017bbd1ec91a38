// Uses the heap and the other exports in the usual ways, and prints its own memory map. Given an
// address range, as offsets into the library, it first makes that unusable, and prints the offset
// of any fault.
#include <csetjmp>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <dlfcn.h>
#include <fstream>
#include <iostream>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>
#include <vector>

#include "test.h"

static char *library;

static void print_fault(int, siginfo_t *info, void *) {
    char line[32];
    int len = 0;
    for (int shift = 28; shift >= 0; shift -= 4)
        line[len++] = "0123456789abcdef"[((char *)info->si_addr - library) >> shift & 15];
    // Not through an export, which might fault again.
    asm volatile("syscall" : : "a"(SYS_write), "D"(STDERR_FILENO), "S"(line), "d"(len) : "rcx", "r11", "memory");
    abort();
}

static void forbid(size_t start, size_t end) {
    Dl_info info;
    CHECK(dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info));
    library = (char *)info.dli_fbase;
    struct sigaction action = {};
    action.sa_sigaction = print_fault;
    action.sa_flags = SA_SIGINFO;
    CHECK(sigaction(SIGSEGV, &action, nullptr) == 0);
    CHECK(mprotect(library + start, end - start, PROT_NONE) == 0);
}

static void use_the_heap() {
    std::vector<void *> blocks;
    for (size_t size = 1; size < 4 << 20; size += size / 4 + 1)
        for (int round = 0; round < (size < 5000 ? 500 : 4); round++)
            blocks.push_back(round % 2 ? malloc(size) : calloc(1, size));
    for (void *&block : blocks)
        block = realloc(block, 2 * malloc_usable_size(block));
    std::thread([&] {
        for (void *block : blocks)
            free(block);
    }).join();
    std::thread([] { free(hide(aligned_alloc(4096, 4096))); }).join();
    malloc_trim(0);
}

static void use_the_other_exports() {
    sigset_t mask;
    stack_t stack;
    jmp_buf place;
    CHECK(signal(SIGPIPE, SIG_IGN) != SIG_ERR && sigprocmask(SIG_BLOCK, nullptr, &mask) == 0);
    CHECK(sigaltstack(nullptr, &stack) == 0 && prctl(PR_SET_NAME, "footprint") == 0 && syscall(SYS_getpid) > 0);
    if (setjmp(place) == 0)
        longjmp(place, 1);
    CHECK(dlclose(dlopen("libresolv.so.2", RTLD_NOW)) == 0 && fclose(fopen("/dev/null", "r")) == 0);
    if (fork() == 0) {
        execl("/no/such/program", "program", nullptr);
        _exit(0);
    }
    int status;
    CHECK(wait(&status) > 0 && status == 0);
}

int main(int count, char **arguments) {
    if (count == 3)
        forbid(atol(arguments[1]), atol(arguments[2]));
    use_the_heap();
    use_the_other_exports();
    std::cout << std::ifstream("/proc/self/smaps").rdbuf();
    exit(0);
}
