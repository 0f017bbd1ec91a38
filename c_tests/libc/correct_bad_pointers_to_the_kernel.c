// A program may expect EFAULT or EINVAL from a system call. The checks do not fault first.
// expect: clean
// modes: glibc fast check guard
// valgrind: it reports the addresses
#include "test.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>

#define FAILS(call, error) CHECK((call) == -1 && errno == error)

int main(void) {
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && write(ends[1], "x", 1) == 1);
    void *closed = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    void *bad[] = {NULL, closed, (void *)-4096};
    for (int at = 0; at < 3; at++) {
        void *pointer = hide(bad[at]);
        FAILS(write(ends[1], pointer, 64), EFAULT);
        FAILS(read(ends[0], pointer, 64), EFAULT);
        FAILS(writev(ends[1], pointer, 2), EFAULT);
        FAILS(sendmsg(ends[1], pointer, 0), EFAULT);
        FAILS(recvmsg(ends[0], &(struct msghdr){.msg_iov = pointer, .msg_iovlen = 1}, 0), EFAULT);
        FAILS(open(pointer, O_RDONLY), EFAULT);
    }
    struct iovec *piece = calloc(1, sizeof *piece);
    FAILS(writev(ends[1], piece, hide(-1)), EINVAL);
    free(piece);
    return 0;
}
