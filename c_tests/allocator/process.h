// What the kernel says about this process, read without allocating.
#ifndef PROCESS_H
#define PROCESS_H

#include "test.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum { KIB = 1 << 10, MIB = 1 << 20 };

static inline long resident_bytes(void) {
    char text[256] = "";
    long mapped, resident;
    int file = open("/proc/self/statm", O_RDONLY);
    CHECK(file >= 0 && read(file, text, sizeof text - 1) > 0);
    CHECK(close(file) == 0 && sscanf(text, "%ld %ld", &mapped, &resident) == 2);
    return resident * sysconf(_SC_PAGESIZE);
}

// A number from /proc/self/status, such as "VmLck:".
static inline long status_field(const char *name) {
    char text[4096] = "";
    int file = open("/proc/self/status", O_RDONLY);
    CHECK(file >= 0 && read(file, text, sizeof text - 1) > 0 && close(file) == 0 && strstr(text, name));
    return atol(strstr(text, name) + strlen(name));
}

static inline long page_faults(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_minflt + usage.ru_majflt;
}

// From now on the process may lock this much, as one that root did not start.
static inline void limit_locking(rlim_t bytes) {
    struct rlimit limit = {bytes, bytes};
    CHECK(setrlimit(RLIMIT_MEMLOCK, &limit) == 0);
    CHECK(geteuid() != 0 || seteuid(65534) == 0);
}

static inline int is_filled(const void *block, int byte, size_t size) {
    const unsigned char *bytes = (const unsigned char *)hide(block);
    return size == 0 || (bytes[0] == (unsigned char)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline void *filled(int byte, size_t size) {
    void *block = hide(malloc(size));
    CHECK(block != NULL);
    return memset(block, byte, size);
}

// Takes small, medium and huge blocks, and checks that they hold what was written.
static inline void exercise_heap(void) {
    static const size_t sizes[] = {1, 24, 200, 1000, 3000, 70 * KIB, 2 * MIB};
    enum { COUNT = sizeof sizes / sizeof *sizes };
    void *blocks[COUNT];
    for (int i = 0; i < COUNT; i++) {
        blocks[i] = filled(i, sizes[i]);
    }
    for (int i = 0; i < COUNT; i++) {
        CHECK(is_filled(blocks[i], i, sizes[i]));
        free(blocks[i]);
    }
}

static inline void await_success(pid_t child) {
    int status;
    CHECK(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static inline pthread_t start_thread(void *(*work)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, work, argument) == 0);
    return thread;
}

static inline void *join(pthread_t thread) {
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}

#endif
