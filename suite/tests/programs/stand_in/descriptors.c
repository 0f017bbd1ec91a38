// Opens descriptors in many ways, and prints all that a program could tell a difference by.
#define _GNU_SOURCE
#include "test.h"
#include <arpa/inet.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define SHOW(call) ({ errno = 77, result = (call), printf("%s %d %d\n", #call, result, errno); result; })

static int result, listener;

static void say(const char **text) { puts(*text); }

static void *wait_for_client(void *unused) {
    __attribute__((cleanup(say))) const char *text = "cancelled";
    accept(listener, NULL, NULL);
    return unused;
}

int main(int count, char **arguments) {
    if (count > 1) {
        while (open(arguments[1], O_RDONLY) >= 0) {}
        return 0;
    }
    int pair[2];
    int file = SHOW(open("/dev/null", O_RDONLY));
    SHOW(open("/no/such/file", O_RDONLY));
    SHOW(fileno(fopen("/dev/zero", "r")));
    SHOW(dirfd(opendir("/usr")));
    SHOW(pipe(hide((int *)8)));
    SHOW(pipe(pair));
    SHOW(socketpair(AF_UNIX, SOCK_STREAM, 0, pair));
    SHOW(dup(file));
    SHOW(dup2(file, 40));
    SHOW(dup2(file, file));
    SHOW(fcntl(file, F_DUPFD, 50));
    SHOW(fcntl(file, F_GETFL));
    SHOW(eventfd(0, 0));
    SHOW(epoll_create1(0));
    SHOW(memfd_create("memory", 0));
    listener = SHOW(socket(AF_INET, SOCK_STREAM, 0));
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    CHECK(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 && listen(listener, 1) == 0);

    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, wait_for_client, NULL) == 0);
    CHECK(pthread_cancel(thread) == 0 && pthread_join(thread, NULL) == 0);
    if (vfork() == 0) {
        dup2(listener, 40);
        _exit(0);
    }
    wait(NULL);
    // The number is used again by a call that is not seen.
    closedir(opendir("/"));
    SHOW(syscall(SYS_open, "/dev/full", O_RDONLY));
    close(SHOW(dup(file)));
    return 0;
}
