// A request is heard in code that has no unwind tables, and keeps the vector registers.
// expect: clean
#include "test.h"
#include <valgrind/memcheck.h>

long request_without_tables(const size_t *arguments, long fallback);
__asm__(".text\n"
        "request_without_tables: mov %rdi, %rax; mov %rsi, %rdx\n"
        "rolq $3, %rdi; rolq $13, %rdi; rolq $61, %rdi; rolq $51, %rdi; xchgq %rbx, %rbx\n"
        "mov %rdx, %rax; ret\n");

typedef long wide __attribute__((vector_size(32)));

__attribute__((target("avx2"))) NOINLINE static long sum_across_request(char *block) {
    wide lanes = {1, 2, 3, 4};
    __asm__ volatile("" : "+x"(lanes));
    VALGRIND_MALLOCLIKE_BLOCK(block, 500, 0, 0);
    VALGRIND_FREELIKE_BLOCK(block, 0);
    __asm__ volatile("" : "+x"(lanes));
    return lanes[0] + lanes[1] + lanes[2] + lanes[3];
}

int main(void) {
    volatile char *block = calloc(1, 1000);
    block[5] = 9;
    VALGRIND_MAKE_MEM_NOACCESS(block, 1000);
    size_t arguments[6] = {VG_USERREQ__MAKE_MEM_DEFINED, (size_t)block, 1000};
    request_without_tables(arguments, 0);
    CHECK(block[5] == 9);
    // The two loads would share a probe, but for the request between them.
    VALGRIND_MAKE_MEM_NOACCESS(block + 8, 8);
    char first = block[5];
    VALGRIND_MAKE_MEM_DEFINED(block + 8, 8);
    CHECK(first + block[9] == 9);
    CHECK(!__builtin_cpu_supports("avx2") || sum_across_request((char *)block) == 10);
    free((char *)block);
    return 0;
}
