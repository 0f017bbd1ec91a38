// What the leak tests share.
#ifndef LEAKS_H
#define LEAKS_H

#include "test.h"
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define PAGE ((size_t)4096)
#define IS_CASE(name) (argc > 1 && strcmp(argv[1], name) == 0)

// Allocates a block and drops the pointer.
#define lose(size) use(malloc(size))

static inline void *map_pages(size_t bytes, int sharing) {
    void *pages = mmap(NULL, bytes, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(pages != MAP_FAILED);
    return pages;
}

static inline pthread_t start_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, body, argument) == 0);
    return thread;
}

// The letter that the kernel gives for a thread's state, or 0 if the thread is gone.
static inline char thread_state(pid_t tid) {
    char text[256] = "";
    snprintf(text, sizeof text, "/proc/self/task/%d/stat", tid);
    int file = open(text, O_RDONLY);
    ssize_t length = file < 0 ? 0 : read(file, text, sizeof text - 1);
    close(file);
    return length > 0 ? strrchr(text, ')')[2] : 0;
}

// Waits until a thread has stored its id in `tid`, and is then in `state`.
static inline void await_thread(volatile pid_t *tid, char state) {
    while (*tid == 0 || thread_state(*tid) != state)
        usleep(200);
}

// Blocks even the signals that libc will not let a program block.
static inline void block_every_signal(void) {
    uint64_t all = UINT64_MAX;
    CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &all, NULL, sizeof all) == 0);
}

static inline void await_success(pid_t child) {
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

#endif
