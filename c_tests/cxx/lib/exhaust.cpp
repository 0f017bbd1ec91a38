// Checks new_handler and bad_alloc, in whichever runtime this file is linked with.
#include "test.h"

#include <new>
#include <sys/resource.h>

static int calls;
static rlimit limit;

static void give_up_at_third_call() {
    if (++calls == 3)
        std::set_new_handler(nullptr);
}

template <typename Expected, typename Action> static bool throws(Action action) {
    try {
        use(action());
    } catch (const Expected &) {
        return true;
    }
    return false;
}

extern "C" void exhaust() {
    size_t absurd = hide(size_t{1} << 60);
    auto aligned = std::align_val_t{64};
    CHECK(throws<std::bad_alloc>([&] { return operator new(absurd); }));
    CHECK(throws<std::bad_alloc>([&] { return operator new[](absurd, aligned); }));
    CHECK(hide(operator new(absurd, std::nothrow)) == nullptr);

    std::set_new_handler(give_up_at_third_call);
    CHECK(throws<std::bad_alloc>([&] { return operator new[](absurd); }) && calls == 3);
    std::set_new_handler([] { throw std::bad_array_new_length(); });
    CHECK(throws<std::bad_array_new_length>([&] { return operator new(absurd, aligned); }));
    CHECK(hide(operator new[](absurd, aligned, std::nothrow)) == nullptr);

    // A handler that makes room. The block must then be released as any from new[] is.
    CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
    std::set_new_handler([] { calls += setrlimit(RLIMIT_AS, &limit) == 0; });
    for (int nothrow = 0; nothrow < 2; nothrow++) {
        rlimit tight = {256 << 20, limit.rlim_max};
        CHECK(setrlimit(RLIMIT_AS, &tight) == 0);
        size_t size = (300 + 100 * nothrow) << 20;
        char *block = hide(nothrow ? new (std::nothrow) char[size] : new char[size]);
        CHECK(block != nullptr && calls == 4 + nothrow);
        delete[] block;
    }
    std::set_new_handler(nullptr);
}
