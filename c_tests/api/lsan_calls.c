// A program that looks for LeakSanitizer's interface finds it.
// expect: leak bytes=10
// options: roots=strict
// valgrind: it does not have the interface
#include "leaks/lib/leaks.h"

#define OPTIONAL __attribute__((weak))
OPTIONAL void __lsan_disable(void), __lsan_enable(void), __lsan_ignore_object(const void *);
OPTIONAL void __lsan_register_root_region(const void *, size_t);
OPTIONAL void __lsan_unregister_root_region(const void *, size_t);
OPTIONAL void __lsan_do_leak_check(void);
OPTIONAL int __lsan_do_recoverable_leak_check(void);

int main(void) {
    __lsan_disable();
    __lsan_disable();
    __lsan_enable();
    lose(1);
    __lsan_enable();
    __lsan_ignore_object(hide(malloc(2)));

    void *volatile *arena = map_pages(64 * PAGE, MAP_PRIVATE);
    arena[32 * PAGE / sizeof *arena] = malloc(10); // @allocated
    __lsan_register_root_region((void *)arena, 64 * PAGE);
    CHECK(__lsan_do_recoverable_leak_check() == 0);
    __lsan_unregister_root_region((void *)arena, 64 * PAGE);
    CHECK(__lsan_do_recoverable_leak_check() == 1);

    // This takes the place of the scan at exit.
    __lsan_do_leak_check();
    lose(3);
    return 0;
}
