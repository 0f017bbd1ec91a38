// Calls each form of new three times from one place, and notes in a file which calls failed.
#include "test.h"

#include <fcntl.h>
#include <new>

struct alignas(64) Wide {
    char bytes[100];
};

static int handled;

static void handler() {
    if (++handled == 3)
        std::set_new_handler(nullptr);
}

template <class Make> static void attempt(const char *form, Make make) {
    for (int round = 0; round < hide(3); round++) {
        const char *failure = nullptr;
        try {
            failure = make() ? nullptr : "null";
        } catch (const std::bad_alloc &) {
            failure = "bad_alloc";
        }
        if (failure) {
            char line[80];
            int len = snprintf(line, sizeof line, "%s %d %s %d\n", form, round, failure, handled);
            int log = open("failures", O_WRONLY | O_APPEND | O_CREAT, 0600);
            CHECK(write(log, line, len) == len && close(log) == 0);
        }
    }
}

#define ATTEMPT(form, make, release)                                                               \
    attempt(form, [] {                                                                             \
        auto block = hide(make);                                                                   \
        bool is_made = block != nullptr;                                                           \
        release block;                                                                             \
        return is_made;                                                                            \
    })

int main(int argc, char **) {
    if (argc > 1)
        std::set_new_handler(handler);
    ATTEMPT("plain", new int, delete);
    ATTEMPT("array", new int[5], delete[]);
    ATTEMPT("aligned", new Wide, delete);
    ATTEMPT("aligned-array", new Wide[2], delete[]);
    ATTEMPT("nothrow", new (std::nothrow) int, delete);
    ATTEMPT("nothrow-array", new (std::nothrow) Wide[2], delete[]);
    // Nothing catches this one, and the runtime aborts.
    delete hide(new long);
}
