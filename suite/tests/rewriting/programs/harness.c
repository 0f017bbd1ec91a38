// Calls each generated function with random registers, flags and data, and prints a hash of what it leaves.
// Usage: program plain|timer|switch|stray. LEVEL is 0 for SSE2, 1 for AVX2 and 2 for AVX-512.
#define _GNU_SOURCE
#include "test.h"
#include <link.h>
#include <signal.h>
#include <stdint.h>
#include <sys/time.h>
#include <ucontext.h>

enum { SIZE = 1024, INPUTS = 6, INTERRUPTIONS = 1000 };

struct state {
    uint64_t general[15], flags, masks[8];
    unsigned char vectors[32][64];
} state;

unsigned char *middle;
uint64_t scratch;
__thread unsigned tls;
extern void (*cases[])(void);
extern const char generated[];
extern const uint32_t starts[];

#if LEVEL == 2
#define VECTORS(to) \
    ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n" \
    to("vmovups", "%zmm\\n", "state+192+64*\\n(%rip)") ".endr\n" \
    ".irp n,1,2,3\n" to("kmovq", "%k\\n", "state+128+8*\\n(%rip)") ".endr\n"
#elif LEVEL == 1
#define VECTORS(to) ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n" to("vmovups", "%ymm\\n", "state+192+64*\\n(%rip)") ".endr\n"
#else
#define VECTORS(to) ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n" to("movups", "%xmm\\n", "state+192+64*\\n(%rip)") ".endr\n"
#endif
#define GENERAL(to) \
    ".set at,0\n.irp r,rax,rcx,rdx,rbx,rbp,rsi,rdi,r8,r9,r10,r11,r12,r13,r14,r15\n" \
    to("mov", "%\\r", "state+at(%rip)") ".set at,at+8\n.endr\n"
#define LOAD(move, reg, place) move " " place "," reg "\n"
#define SAVE(move, reg, place) move " " reg "," place "\n"

void call_with_state(void (*function)(void));
__asm__(".text\ncall_with_state: .cfi_startproc\n"
        ".irp r,rbx,rbp,r12,r13,r14,r15,rdi\npush %\\r\n.cfi_adjust_cfa_offset 8\n.cfi_rel_offset %\\r,0\n.endr\n"
        VECTORS(LOAD) GENERAL(LOAD) "push state+120(%rip)\npopfq\ncall *(%rsp)\n" GENERAL(SAVE) VECTORS(SAVE)
        ".irp r,rdi,r15,r14,r13,r12,rbp,rbx\npop %\\r\n.endr\nret\n.cfi_endproc");

// Half of the bytes are the canary's, so that most probes match.
static void fill(void *start, size_t size, uint64_t *seed) {
    for (unsigned char *byte = start; size--; byte++) {
        *seed = *seed * 6364136223846793005 + 1442695040888963407;
        *byte = *seed >> 63 ? 0xf7 : *seed >> 40;
    }
}

static uint64_t hash(const void *start, size_t size) {
    uint64_t sum = 0;
    for (const unsigned char *at = start; size; size -= 8, at += 8) {
        uint64_t word;
        memcpy(&word, at, 8);
        sum = (sum ^ sum >> 29 ^ word) * 0x9e3779b97f4a7c15;
    }
    return sum;
}

struct result {
    uint64_t general, vectors, memory;
};

static struct result run(size_t number, int input) {
    static struct state states[INPUTS];
    static unsigned char data[INPUTS][SIZE];
    if (!states[input].flags) {
        uint64_t seed = input;
        fill(&states[input], sizeof state, &seed);
        fill(data[input], SIZE, &seed);
        states[input].flags = (seed >> 32 & 0x8d5) | 2;
    }
    state = states[input];
    memcpy(middle - SIZE / 2, data[input], SIZE);
    scratch = tls = 0;
    call_with_state(cases[number]);
    return (struct result){hash(&state, 120), hash(state.masks, sizeof state - 128), hash(middle - SIZE / 2, SIZE)};
}

static struct {
    uintptr_t start, size;
} segments[256];
static size_t segment_count, start_count;
static volatile sig_atomic_t interruptions;
static int switches;

static int add_segments(struct dl_phdr_info *module, size_t size, void *unused) {
    (void)size, (void)unused;
    for (const Elf64_Phdr *it = module->dlpi_phdr; it < module->dlpi_phdr + module->dlpi_phnum; it++) {
        if (it->p_type == PT_LOAD && it->p_flags & PF_X) {
            segments[segment_count].start = module->dlpi_addr + it->p_vaddr;
            segments[segment_count++].size = it->p_memsz;
        }
    }
    return 0;
}

static int compare(const void *one, const void *other) { return *(const int *)one - *(const int *)other; }

// One at a time, so that the program gets on however slow signals are.
static void set_timer(void) { CHECK(!setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 40}}, NULL)); }

static void on_timer(int signal, siginfo_t *information, void *argument) {
    (void)signal, (void)information;
    mcontext_t *context = &((ucontext_t *)argument)->uc_mcontext;
    uintptr_t pc = context->gregs[REG_RIP], offset = pc - (uintptr_t)generated;
    int is_in_module = 0;
    for (size_t i = 0; i < segment_count; i++) is_in_module |= pc - segments[i].start < segments[i].size;
    CHECK(is_in_module);
    if (offset <= starts[start_count - 1]) {
        CHECK(bsearch(&(uint32_t){offset}, starts, start_count, sizeof *starts, compare));
        interruptions++;
    }
    // As a scheduler of user threads does, which knows only the registers.
    if (switches) {
        mcontext_t registers = {.fpregs = context->fpregs};
        memcpy(registers.gregs, context->gregs, sizeof registers.gregs);
        *context = registers;
    }
    if (interruptions < INTERRUPTIONS) set_timer();
}

static void run_interrupted(const struct result *results) {
    while (starts[start_count]) start_count++;
    dl_iterate_phdr(add_segments, NULL);
    CHECK(!sigaction(SIGALRM, &(struct sigaction){.sa_sigaction = on_timer, .sa_flags = SA_SIGINFO}, NULL));
    set_timer();
    while (interruptions < INTERRUPTIONS) {
        for (size_t i = 0; cases[i / INPUTS] && interruptions < INTERRUPTIONS; i++) {
            struct result again = run(i / INPUTS, i % INPUTS);
            if (memcmp(&again, &results[i], sizeof again)) {
                printf("case%zu gave another result when it was interrupted\n", i / INPUTS);
                exit(1);
            }
        }
    }
}

int main(int argc, char **argv) {
    static struct result results[1000 * INPUTS];
    CHECK(argc == 2);
    int strays = !strcmp(argv[1], "stray");
    for (size_t i = 0; cases[i / INPUTS]; i += strays ? INPUTS : 1) {
        // A new one each time, and with an odd end if that is overrun, so that no load there is aligned.
        unsigned char *block = malloc(SIZE + 5 * strays);
        middle = block + 5 * strays + SIZE / 2;
        if (strays) {
            memset(block, 0, SIZE + 5);
            memset(&state, 0xff, sizeof state);
            state.flags = 2;
            call_with_state(cases[i / INPUTS]);
        } else {
            struct result it = results[i] = run(i / INPUTS, i % INPUTS);
            printf("case%zu: registers and flags %lx, vectors %lx, memory %lx\n", i / INPUTS, it.general, it.vectors, it.memory);
        }
        if (!cases[i / INPUTS + 1] && i % INPUTS == INPUTS - 1 && strcmp(argv[1], "plain")) {
            switches = !strcmp(argv[1], "switch");
            run_interrupted(results);
        }
        free(block);
    }
    return 0;
}
