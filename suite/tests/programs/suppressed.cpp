// Leaks and errors whose stacks Valgrind names otherwise than heapward does. Each is in a function of its own.
#include "test.h"

#include <dirent.h>
#include <fcntl.h>
#include <glob.h>
#include <locale.h>
#include <map>
#include <mutex>
#include <netdb.h>
#include <regex.h>
#include <search.h>
#include <string>
#include <sys/stat.h>
#include <thread>
#include <wchar.h>

#define CASE(name, ...)                                                                                                \
    extern "C" NOINLINE void name() {                                                                                  \
        __VA_ARGS__;                                                                                                   \
        keep_frame();                                                                                                  \
    }

template <class T> struct Shelf {
    __attribute__((always_inline)) void operator<<(const std::pair<T, std::string> *) { use(malloc(sizeof(T))); }
};

NOINLINE static char *freed_text() {
    char *text = strdup(hide((const char *)"gone for good"));
    free(hide(text));
    return hide(text);
}

NOINLINE static void *in_thread(void *) {
    use(malloc(21));
    return nullptr;
}

// Below these, Valgrind has `(below main)` and a versioned name.
extern "C" __attribute__((constructor)) void leak_before_main();
extern "C" __attribute__((destructor)) void leak_in_destructor();
CASE(leak_before_main, use(malloc(22)));
CASE(leak_in_destructor, use(malloc(23)));
CASE(leak_at_exit, use(malloc(24)));

// These have frames that are inlined in glibc, local to it, versioned or reached by a jump.
CASE(leak_copies, use(strdup(hide((const char *)"a"))); use(wcsdup(hide((const wchar_t *)L"b"))));
CASE(leak_path, use(realpath("/", nullptr)); use(getcwd(nullptr, 0)));
CASE(leak_directory, use(opendir("/")));
CASE(leak_matches, glob_t found; CHECK(!glob("/de*", 0, nullptr, &found)));
CASE(leak_expression, regex_t compiled; CHECK(!regcomp(&compiled, "a+b", REG_EXTENDED)));
CASE(leak_locale, use(newlocale(LC_ALL_MASK, "C.UTF-8", nullptr)));
CASE(leak_formatted, char *text; CHECK(asprintf(&text, "%d", 7) == 1));
CASE(leak_tree, void *root = nullptr; use(tsearch("k", &root, (__compar_fn_t)strcmp)));
CASE(leak_address, addrinfo wanted = {}, *found; wanted.ai_flags = AI_NUMERICHOST;
     CHECK(!getaddrinfo("127.0.0.1", nullptr, &wanted, &found)));
CASE(leak_line, char *line = nullptr; size_t room; FILE *file = fopen("/proc/self/maps", "r");
     CHECK(getline(&line, &room, file) > 0); fclose(file));

// These have `clone`, a library that is known by a link to it, and inlined templates.
CASE(leak_in_thread, pthread_t id; CHECK(!pthread_create(&id, nullptr, in_thread, nullptr)); pthread_join(id, nullptr));
CASE(leak_in_cxx_thread, std::thread([] { use(malloc(25)); }).join());
CASE(leak_once, std::once_flag once; std::call_once(once, [] { use(malloc(26)); }));
CASE(leak_inlined, Shelf<long>() << nullptr; use((new std::map<int, std::string>{{1, std::string(40, 'x')}})));

// Valgrind has other names for these functions, or reports the error deeper inside them.
CASE(error_length, observe(strlen(freed_text())));
CASE(error_compare, observe(memcmp(freed_text(), "gone", hide(4))));
CASE(error_search, observe(strchr(freed_text(), 'f')); observe(strrchr(freed_text(), 'f')));
CASE(error_copy, char *small = hide((char *)malloc(8)); memcpy(small, "123456789", hide(9)); use(small));
CASE(error_print, FILE *sink = fopen("/dev/null", "w"); fprintf(sink, "<%s>", freed_text()); fclose(sink));
CASE(error_duplicate, free(hide(strdup(freed_text()))));
CASE(error_number, observe(strtol(freed_text(), nullptr, 10)));
CASE(error_status, struct stat status; observe(stat(freed_text(), &status)));
CASE(error_output, char *fresh = hide((char *)malloc(32)); int sink = open("/dev/null", O_WRONLY);
     observe(write(sink, fresh, 32)); free(fresh));
CASE(error_load, observe(*(int *)freed_text()));
CASE(error_free, free(freed_text()));
CASE(error_mismatch, free(hide(new int)));

CASE(scrub_stack, char dead[1 << 15] = {}; use(&dead[0]));

int main() {
    atexit(leak_at_exit);
    for (auto run : {leak_copies,     leak_path,     leak_directory, leak_matches,       leak_expression, leak_locale,
                     leak_formatted,  leak_tree,     leak_address,   leak_line,          leak_in_thread,  leak_once,
                     leak_inlined,    error_length,  error_compare,  leak_in_cxx_thread, error_search,    error_copy,
                     error_duplicate, error_print,   error_number,   error_status,       error_output,    error_load,
                     error_free,      error_mismatch, scrub_stack})
        run();
}
