// Pointers that were never set, or were read from a freed block, go to system calls.
// expect: uninitialized-use detected=@write
// expect: uninitialized-use detected=@piece
// expect: uninitialized-use detected=@pieces
// expect: uninitialized-use detected=@path
// expect: use-after-free detected=@poison
// modes: check
// options: guard_budget=0 probes=off
// case: probed
// options: guard_budget=0
// expect: uninitialized-use detected=@write
// expect: uninitialized-use detected=@piece
// expect: uninitialized-use detected=@pieces
// expect: uninitialized-use detected=@path
// expect: use-after-free detected=@access
#include "test.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/uio.h>

int main(void) {
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    struct iovec *unset = hide(malloc(sizeof *unset)), *freed = hide(malloc(sizeof *freed));
#ifdef FIXED
    static long zeros[2];
    unset->iov_base = freed->iov_base = zeros;
    struct iovec stale = *freed;
    free(freed);
#else
    free(hide(freed));
    struct iovec stale = *freed; // @access
#endif
    unset->iov_len = 0;
    CHECK(writev(ends[0], unset, 1) <= 0);
    unset->iov_len = stale.iov_len = 4;
    use(write(ends[0], unset->iov_base, 4));                                        // @write
    use(writev(ends[0], unset, 1));                                                 // @piece
    use(writev(ends[0], unset->iov_base, 1));                                       // @pieces
    use(open(unset->iov_base, O_RDONLY));                                           // @path
    use(sendmsg(ends[0], &(struct msghdr){.msg_iov = &stale, .msg_iovlen = 1}, 0)); // @poison
    free(unset);
    return 0;
}
