// Cancellation, exceptions and longjmp leave a wrapped call, both where the wrapper has jumped to
// libc and where it waits for the result.
// expect: clean
// modes: glibc fast check guard
// flags: -pthread
// valgrind: it judges read by the length given
#include "test.h"

#include <csetjmp>
#include <csignal>
#include <initializer_list>
#include <memory>
#include <printf.h>
#include <pthread.h>
#include <sys/time.h>

static int ends[2], destroyed;
static size_t asked;
static sigjmp_buf way_out;

struct Witness {
    ~Witness() { destroyed++; }
};

static void *wait_for_input(void *buffer) {
    Witness witness;
    pthread_cancel(pthread_self());
    // Through a pointer, or the compiler would know that it cannot throw.
    use(hide(&read)(ends[0], buffer, asked));
    return nullptr;
}

static ssize_t throwing_read(void *, char *, size_t) { throw 1; }
static int throwing_print(FILE *, const printf_info *, const void *const *) { throw 2; }
static int takes_nothing(const printf_info *, size_t, int *, int *) { return 0; }

template <typename Call> static int thrown_by(Call call) {
    try {
        Witness witness;
        call();
    } catch (int value) {
        return value;
    }
    return 0;
}

static void leave_each_way(char *buffer) {
    destroyed = 0;
    pthread_t thread;
    void *result;
    CHECK(pthread_create(&thread, nullptr, wait_for_input, buffer) == 0);
    CHECK(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED);

    FILE *stream = fopencookie(nullptr, "r", {throwing_read, nullptr, nullptr, nullptr});
    CHECK(thrown_by([&] { use(hide(&fread)(buffer, 1, asked, stream)); }) == 1);
    CHECK(thrown_by([&] { use(hide(&fgets)(buffer, (int)asked, stream)); }) == 1);
    fclose(stream);
    using Print = int (*)(char *, const char *, ...);
    CHECK(thrown_by([&] { hide((Print)sprintf)(buffer, "%Y"); }) == 2);
    CHECK(destroyed == 4);

    // The signal repeats, so that one arrives during the call whenever that begins.
    static volatile sig_atomic_t is_reading;
    is_reading = 0;
    signal(SIGALRM, [](int) { is_reading ? siglongjmp(way_out, 1) : void(); });
    itimerval often = {{0, 20000}, {0, 20000}}, never = {};
    if (sigsetjmp(way_out, 1) == 0) {
        setitimer(ITIMER_REAL, &often, nullptr);
        is_reading = 1;
        CHECK(read(ends[0], buffer, asked) == -2);
    }
    is_reading = 0;
    setitimer(ITIMER_REAL, &never, nullptr);
}

int main() {
    CHECK(pipe(ends) == 0 && register_printf_specifier('Y', throwing_print, takes_nothing) == 0);
    auto buffer = std::make_unique<char[]>(16);
    for (size_t len : {16, 4096}) {
        asked = len;
        leave_each_way(hide(buffer.get()));
    }
}
