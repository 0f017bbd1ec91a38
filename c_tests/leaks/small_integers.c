// The break of a fixed-address executable is low, where ordinary integers would look like pointers.
// expect: leak bytes=100000 blocks=100
// flags: -no-pie -fno-pie
// options: guard_budget=0
// valgrind: its heap is at such addresses
#include "lib/leaks.h"

volatile uint64_t numbers[1 << 12];

int main(void) {
    uintptr_t low_break = (uintptr_t)sbrk(0);
    for (int i = 0; i < hide(100); i++)
        lose(1000); // @allocated
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        numbers[i] = low_break - (1 << 21) + i * 1000;
    return 0;
}
