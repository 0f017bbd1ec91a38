// The program changes its own code as mocking libraries do, while another thread runs on the same page.
// The functions elsewhere keep their probes.
// expect: heap-overflow size=5
// modes: glibc check
// flags: -pthread
// valgrind: it does not notice that code in a file's mapping has changed
#include "test.h"
#include "lib/stray.h"
#include <pthread.h>
#include <sys/mman.h>

// `scaled` calls early, so that a return site lies in the bytes that a mock saves.
int scaled(int *value), first(int *value), chained(int *value), caller(int *value);
extern unsigned char addend[];
__asm__(".text; .p2align 12\n"
        "scaled: .cfi_startproc; push %rbx; mov %rdi, %rbx; call first; add (%rbx), %eax; pop %rbx\n"
        ".byte 0x05; addend: .long 100; ret; .cfi_endproc; .p2align 4\n"
        "first: .cfi_startproc; mov (%rdi), %eax; ret; .cfi_endproc; .p2align 4\n"
        "chained: .cfi_startproc; push %rbx; mov %rdi, %rbx; xor %eax, %eax; .rept 12; add (%rbx), %eax; .endr\n"
        ".rept 4; call first; mov (%rbx), %ecx; .endr; pop %rbx; ret; .cfi_endproc; .p2align 12\n"
        "caller: .cfi_startproc; push %rbx; .nops 16; call scaled; pop %rbx; ret; .cfi_endproc; .p2align 12\n");

static volatile int is_done;
static int three = 3;

static int fake(int *value) { return -*value; }

static void *keep_busy(void *rounds) {
    while (!is_done) {
        CHECK(chained(&three) == 3);
        ++*(volatile long *)rounds;
    }
    return NULL;
}

static void allow(int access) { CHECK(mprotect(hide((void *)scaled), 4096, PROT_READ | PROT_EXEC | access) == 0); }

int main(void) {
    unsigned char *entry = hide((unsigned char *)scaled), saved[12], jump[12] = {0x48, 0xb8, [10] = 0xff, 0xe0};
    void *target = fake;
    memcpy(jump + 2, &target, sizeof target);
    volatile long rounds = 0;
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, keep_busy, (void *)&rounds) == 0);
    while (rounds == 0)
        usleep(100);
    CHECK(caller(&three) == 106);

    // Some libraries save the old bytes before they ask for write access.
    memcpy(saved, hide(entry), sizeof saved);
    allow(PROT_WRITE);
    memcpy(hide(entry), jump, sizeof jump);
    allow(0);
    CHECK(caller(&three) == -3 && hide(&scaled)(&three) == -3);
    allow(PROT_WRITE);
    memcpy(hide(entry), saved, sizeof saved);
    allow(0);
    CHECK(caller(&three) == 106);

    allow(PROT_WRITE);
    *hide(&addend[0]) = 50;
    CHECK(caller(&three) == 56);

    is_done = 1;
    CHECK(pthread_join(thread, NULL) == 0);
    READ_PAST_A_BLOCK(); // @detected
    return 0;
}
