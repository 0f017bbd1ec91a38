// Correct calls that look wrong: lengths past the block that are never reached, empty ranges at
// bad addresses, copies onto themselves, padding sent out.
// expect: clean
// modes: glibc fast check guard
// options: default
// options: guard_budget=0
// options: guard_align=1
// flags: -fno-builtin -Wno-unknown-warning-option -Wno-restrict -Wno-stringop-overflow -Wno-stringop-overread
// valgrind: it judges a system call by the length given, and reports padding
#include "test.h"

#include <errno.h>
#include <limits.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <wchar.h>

static char *unterminated(const char *text) { return memcpy(malloc(strlen(text)), text, strlen(text)); }

static void searches_that_stop_early(void) {
    char *text = unterminated("key=value"), other[32];
    CHECK(strncmp(text, "kez", 100) < 0 && strcmp(text, "kex") > 0 && strcmp("key", text) < 0);
    CHECK(strncmp(text, "key=value", 9) == 0 && strncasecmp(text, "KEY!", 100) > 0);
    CHECK(memchr(text, '=', SIZE_MAX / 2) == text + 3 && rawmemchr(text, 'u') == text + 7);
    CHECK(strchr(text, '=') == text + 3 && strstr(text, "lue") == text + 6);
    CHECK(strspn(text, "eky") == 3 && strcspn(text, "av") == 4 && strpbrk(text, "ul") == text + 6);
    CHECK(strnlen(text, 9) == 9 && strncpy(other, text, 9) == other);
    CHECK(memccpy(other, text, '=', 100) == other + 4);
    CHECK(snprintf(other, sizeof other, "%.*s|%.9s", 3, text, text) == 13);
    free(text);

    text = strdup("ab");
    CHECK(strncmp(text, "abcdefghijklmnopqrstuvwxyz", 26) < 0);
    CHECK(strnlen(text, SIZE_MAX) == 2 && snprintf(other, sizeof other, "%.*s", INT_MAX, text) == 2);
    free(text);

    text = memset(malloc(100000), 'a', 100000);
    text[99999] = 'b';
    CHECK(strchr(text, 'b') == text + 99999 && strstr(text, "ab") == text + 99998);
    CHECK(strspn(text, "a") == 99999);
    free(text);
}

static void empty_and_identical_ranges(void) {
    char *block = strdup("text"), *end = block + 5, *freed = hide(malloc(8));
    char *stale = hide(freed);
    free(freed);
    CHECK(memcpy(block, hide(block), 5) == block);
    CHECK(memcpy(end, stale, 0) == end && memset(stale, 0, hide(0)) == stale);
    CHECK(memcmp(end, stale, 0) == 0 && strncmp(end, stale, 0) == 0 && !memchr(end, 0, 0));
    CHECK(write(STDOUT_FILENO, stale, 0) == 0 && fwrite(end, 0, 8, stdout) == 0);
    CHECK(snprintf(stale, 0, "%.0s%d", stale, 42) == 2 && snprintf(NULL, 0, "%s", block) == 4);
    char doubled[8] = "abc";
    CHECK(strcmp(strncat(doubled, hide(&doubled[0]), 3), "abcabc") == 0);
    CHECK(memcpy(block, block + 2, 2) == block);
    free(block);
}

static void input_that_fits(char *to) {
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    for (int count = 0; count < 4; count++)
        CHECK(write(ends[1], "12345678", 8) == 8);
    CHECK(read(ends[0], to, 1000) == 8 && memcmp(to, "12345678", 8) == 0);
    struct iovec pieces[] = {{to + 4, 4}, {to, 4096}};
    CHECK(readv(ends[0], pieces, 2) == 8 && memcmp(to, "56781234", 8) == 0);
    struct mmsghdr messages[] = {{.msg_hdr = {.msg_iov = pieces, .msg_iovlen = 2}}};
    CHECK(recvmmsg(ends[0], messages, 1, 0, NULL) == 1 && messages[0].msg_len == 8);
    CHECK(recv(ends[0], to, 4, MSG_TRUNC) == 8);
    CHECK(recv(ends[0], to, 4096, MSG_DONTWAIT) == -1 && errno == EAGAIN);

    char text[] = "123456\n\nlast";
    FILE *stream = fmemopen(text, strlen(text), "r");
    CHECK(fgets(to, INT_MAX, stream) == to && strcmp(to, "123456\n") == 0);
    CHECK(fgets(to, 4096, stream) == to && strcmp(to, "\n") == 0);
    CHECK(fgets(to, 4096, stream) == to && strcmp(to, "last") == 0);
    CHECK(fgets(to, 4096, stream) == NULL && strcmp(to, "last") == 0);
    fseek(stream, 4, SEEK_SET);
    CHECK(fread(to, 3, 1000, stream) == 2 && memcmp(to, "56\n\nlast", 8) == 0);
    fclose(stream);
    CHECK(snprintf(to, INT_MAX, "%d", 1234567) == 7 && strcmp(to, "1234567") == 0);
}

static void tcp_discards_without_storing(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t len = sizeof address;
    int server = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(bind(server, (void *)&address, len) == 0 && listen(server, 1) == 0);
    CHECK(getsockname(server, (void *)&address, &len) == 0);
    CHECK(connect(client, (void *)&address, len) == 0 && write(client, "12345678", 8) == 8);
    char *tiny = malloc(1);
    CHECK(recv(accept(server, NULL, NULL), hide(tiny), 8, MSG_TRUNC | MSG_WAITALL) == 8);
    free(tiny);
}

static void padding_is_sent(void) {
    struct {
        char tag;
        long double value;
    } *padded = malloc(sizeof *padded);
    padded->tag = 1;
    padded->value = 2;
    FILE *file = tmpfile();
    CHECK(fwrite(padded, sizeof *padded, 1, file) == 1);
    fclose(file);
    free(padded);
}

int main(void) {
    searches_that_stop_early();
    empty_and_identical_ranges();
    char *block = malloc(8), local[8];
    input_that_fits(hide(block));
    input_that_fits(hide(&local[0]));
    free(block);
    tcp_discards_without_storing();
    padding_is_sent();
    return 0;
}
