// Records with a part that was never written go to a file and a socket. The program is not stopped.
// expect: uninitialized-use size=64 offset=5 detected=@write
// expect: uninitialized-use size=64 offset=5 detected=@fwrite
// expect: uninitialized-use size=64 offset=5 detected=@send
// expect: uninitialized-use size=100 offset=8 detected=@copied allocated=@packet
// options: default
// options: guard_budget=0
// case: by hand
// launch: by-hand
// status: 0
#include "test.h"

#include <sys/socket.h>

#ifdef FIXED
#define malloc(size) calloc(size, 1)
#endif

int main(void) {
    FILE *file = tmpfile();
    int sockets[2];
    CHECK(file && socketpair(AF_UNIX, SOCK_STREAM, 0, sockets) == 0);
    char *record = malloc(64); // @allocated
    strcpy(hide(record), "name");
    CHECK(write(fileno(file), record, 64) == 64); // @write
    CHECK(fwrite(record, 64, 1, file) == 1);      // @fwrite
    CHECK(send(sockets[0], record, 64, 0) == 64); // @send

    char *packet = calloc(100, 1); // @packet
    memcpy(hide(packet) + 3, record, 64);
    CHECK(write(sockets[0], packet, 100) == 100); // @copied
    free(packet);
    free(record);
    fclose(file);
    return 0;
}
