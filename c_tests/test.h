// What the test programs share: ways to keep a bug from the optimizer, and an assertion.
#ifndef TEST_H
#define TEST_H

// For glibc's extensions; include this file before any other.
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// A function that keeps its own frame, and whose body its callers know nothing about.
#ifdef __clang__
#define NOINLINE __attribute__((noinline))
#else
#define NOINLINE __attribute__((noipa))
#endif

#ifdef __cplusplus
#define INFERRED auto
#else
#define INFERRED __auto_type
#endif

// The same pointer or integer, of which the compiler then knows nothing: not its block, not its value.
// These are macros so that they add no frame, and their code belongs to the line that uses them.
#define hide(value)                                                                                \
    (__extension__({                                                                               \
        INFERRED hidden_ = (value);                                                                \
        __asm__ volatile("" : "+r"(hidden_) : : "memory");                                         \
        hidden_;                                                                                   \
    }))

// Makes the compiler compute the value, and finish every store that the value could lead to.
#define use(value) __asm__ volatile("" : : "r"(value) : "memory")

// Like `use`, and stores the value too: Valgrind drops a load whose result only stays in a register.
#define observe(value)                                                                             \
    do {                                                                                           \
        volatile INFERRED observed_ = (value);                                                     \
        (void)observed_;                                                                           \
    } while (0)

// After a function's last call, keeps that call from becoming a jump, which would drop the caller's frame.
#define keep_frame() __asm__ volatile("" : : : "memory")

// Ends the program with status 1 if the condition is false.
#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);                \
            _exit(1);                                                                              \
        }                                                                                          \
    } while (0)

#endif
