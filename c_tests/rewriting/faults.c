// The program's handlers see each fault at its original instruction, and may change where it goes on.
// expect: heap-overflow size=5
// modes: glibc check guard
// valgrind: it reports the faults, and does not say whether one was a write
#include "test.h"
#include "lib/stray.h"
#include <signal.h>
#include <sys/mman.h>

// Each takes an address, and has its access at a label. `store` has live flags and data in the red zone.
long load(char *address), store(char *address), divide(char *address);
extern char at_load[], after_load[], at_store[], at_divide[], after_divide[];
__asm__(".text\n"
        "load: .cfi_startproc; mov $7, %eax\n"
        "at_load: mov 8(%rdi), %rax\n"
        "after_load: add $1, %rax; ret; .cfi_endproc; .p2align 4\n"
        "store: .cfi_startproc; movq $40, -8(%rsp); mov $1, %ecx; stc; mov %rdi, %rdx\n"
        "at_store: mov %rcx, (%rdx)\n"
        "adc -8(%rsp), %rcx; mov %rcx, %rax; ret; .cfi_endproc; .p2align 4\n"
        "divide: .cfi_startproc; mov $9, %eax; xor %edx, %edx\n"
        "at_divide: divq (%rdi)\n"
        "after_divide: add $1, %rax; ret; .cfi_endproc; .p2align 4\n");

static char *page, *volatile seen_pc, *volatile seen_address, *volatile go_on_at;
static volatile int faults, was_write;

static void on_fault(int signal, siginfo_t *info, void *context) {
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    seen_pc = (char *)registers[REG_RIP], seen_address = info->si_addr, faults++;
    was_write = signal == SIGSEGV && registers[REG_ERR] & 2;
    if (go_on_at)
        registers[REG_RIP] = (greg_t)go_on_at;
    else
        mprotect(page, 4096, PROT_READ | PROT_WRITE);
}

int main(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, shown;
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0 && sigaction(SIGFPE, &action, NULL) == 0);
    CHECK(sigaction(SIGFPE, NULL, &shown) == 0 && shown.sa_sigaction == on_fault);
    page = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    go_on_at = after_load;
    CHECK(load(page) == 8 && seen_pc == at_load && seen_address == page + 8 && !was_write && faults == 1);
    go_on_at = NULL;
    CHECK(store(page) == 42 && seen_pc == at_store && seen_address == page && was_write && faults == 2);
    CHECK(*page == 1);
    go_on_at = after_divide;
    CHECK(divide(page + 8) == 10 && seen_pc == at_divide && seen_address == at_divide && faults == 3);

    CHECK(signal(SIGFPE, SIG_DFL) == (void (*)(int))(void *)on_fault);
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
