/* Talks to heapward from a C or C++ program. There is nothing to link: each function looks for the
 * preloaded library on first use, and does nothing and returns 0 if it is not there or is in `fast`
 * mode. Before glibc 2.34, link with -ldl.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0 */
#ifndef HEAPWARD_H
#define HEAPWARD_H

#include <dlfcn.h>
#include <stddef.h>

/* What a scan returns if it could not run. The reason is reported. */
#define HEAPWARD_NOT_CHECKED (-1L)

/* A frame of the header's own would lie over dead stack, and show stale pointers to the scan. */
#define HEAPWARD_INLINE_ static __inline__ __attribute__((__always_inline__, __unused__))

#ifdef __cplusplus
#define HEAPWARD_CAST_(type, value) reinterpret_cast<type>(value)
#else
#define HEAPWARD_CAST_(type, value) ((type)(value))
#endif

#if defined(__cplusplus) && __cplusplus >= 201103L
#define HEAPWARD_NULL_ nullptr
#else
#define HEAPWARD_NULL_ NULL
#endif

typedef long (*heapward_function_)(const void *, size_t);

/* `known` keeps the function's address, or 1 if there is none. A weak symbol would not do: in an
 * executable that is not position-independent, the linker makes it null for good. */
static __attribute__((__noinline__, __unused__)) size_t heapward_find_(size_t *known,
                                                                       const char *name) {
    size_t address = __atomic_load_n(known, __ATOMIC_RELAXED);
    if (address == 0) {
        void *const anywhere = HEAPWARD_NULL_; /* RTLD_DEFAULT */
        address = HEAPWARD_CAST_(size_t, dlsym(anywhere, name));
        if (address == 0) {
            (void)dlerror();
            address = 1;
        }
        __atomic_store_n(known, address, __ATOMIC_RELAXED);
    }
    return address;
}

#define HEAPWARD_CALL_(name, start, size)                                                          \
    __extension__({                                                                                \
        static size_t known_;                                                                      \
        size_t address_ = heapward_find_(&known_, name);                                           \
        address_ == 1 ? 0 : HEAPWARD_CAST_(heapward_function_, address_)(start, size);             \
    })

/* Whether heapward is checking this process. */
HEAPWARD_INLINE_ int heapward_is_active(void) {
    return HEAPWARD_CALL_("heapward_is_active", HEAPWARD_NULL_, 0) != 0;
}

/* Scans now, and returns how many blocks are lost. Each is reported once in a process's life. */
HEAPWARD_INLINE_ long heapward_check_leaks(void) {
    return HEAPWARD_CALL_("heapward_check_leaks", HEAPWARD_NULL_, 0);
}

/* Sets the mark, for all threads, in place of the one before. */
HEAPWARD_INLINE_ void heapward_mark(void) { (void)HEAPWARD_CALL_("heapward_mark", HEAPWARD_NULL_, 0); }

/* heapward_check_leaks for the blocks that were allocated after the mark. */
HEAPWARD_INLINE_ long heapward_check_leaks_since_mark(void) {
    return HEAPWARD_CALL_("heapward_check_leaks_since_mark", HEAPWARD_NULL_, 0);
}

/* Neither the block that `pointer` points into, nor any that it holds, is a leak. */
HEAPWARD_INLINE_ void heapward_ignore(const void *pointer) {
    (void)HEAPWARD_CALL_("heapward_ignore", pointer, 0);
}

/* Has every scan search this memory for pointers, as far as it is accessible. */
HEAPWARD_INLINE_ void heapward_add_root(const void *start, size_t size) {
    (void)HEAPWARD_CALL_("heapward_add_root", start, size);
}

/* Undoes a heapward_add_root with the same arguments. */
HEAPWARD_INLINE_ void heapward_remove_root(const void *start, size_t size) {
    (void)HEAPWARD_CALL_("heapward_remove_root", start, size);
}

/* Verifies every canary, the freed blocks in quarantine and, in `fast` mode too, the allocator's own
 * structures. Damage is reported as a memory error. */
HEAPWARD_INLINE_ void heapward_verify(void) { (void)HEAPWARD_CALL_("heapward_verify", HEAPWARD_NULL_, 0); }

/* Frees the blocks that are certainly lost, with no report and no destructor, and returns how many.
 * A block that is held only by an encoded pointer counts as lost. */
HEAPWARD_INLINE_ long heapward_collect(void) { return HEAPWARD_CALL_("heapward_collect", HEAPWARD_NULL_, 0); }

/* The functions from here to heapward_pool_free_all are for programs with pools of their own. */

/* Any access to this memory is an error from now on. Its contents come back when it is opened again. */
HEAPWARD_INLINE_ void heapward_poison(const void *start, size_t size) {
    (void)HEAPWARD_CALL_("heapward_poison", start, size);
}

/* Undoes heapward_poison, for any range. */
HEAPWARD_INLINE_ void heapward_unpoison(const void *start, size_t size) {
    (void)HEAPWARD_CALL_("heapward_unpoison", start, size);
}

/* The same, and the bytes count as initialized, whether or not they were written. */
HEAPWARD_INLINE_ void heapward_declare_defined(const void *start, size_t size) {
    (void)HEAPWARD_CALL_("heapward_declare_defined", start, size);
}

/* A pool hands out this block. It is unpoisoned, named in reports, and checked for leaks. */
HEAPWARD_INLINE_ void heapward_pool_alloc(const void *block, size_t size) {
    (void)HEAPWARD_CALL_("heapward_pool_alloc", block, size);
}

/* The block grows or shrinks in place. What it gives up is poisoned. */
HEAPWARD_INLINE_ void heapward_pool_resize(const void *block, size_t size) {
    (void)HEAPWARD_CALL_("heapward_pool_resize", block, size);
}

/* The pool takes the block back, and it is poisoned. It is an error if there is no such block. */
HEAPWARD_INLINE_ void heapward_pool_free(const void *block) {
    (void)HEAPWARD_CALL_("heapward_pool_free", block, 0);
}

/* heapward_pool_free for every block that lies in this memory. */
HEAPWARD_INLINE_ void heapward_pool_free_all(const void *start, size_t size) {
    (void)HEAPWARD_CALL_("heapward_pool_free_all", start, size);
}

/* For a debugger to break on; a program neither calls nor defines them. The library calls the first
 * at every memory error, before it reports it or aborts, and the second once it has reported one that
 * is no repeat. `kind` is a word such as "use-after-free". */
#ifdef __cplusplus
extern "C" {
#endif
void heapward_on_error(const char *kind, const char *sentence);
void heapward_on_report(const char *kind, const char *sentence);
#ifdef __cplusplus
}
#endif

#endif
