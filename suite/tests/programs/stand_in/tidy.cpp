// Uses much of libc and libstdc++, and frees all that is its own to free.
#include "test.h"
#include <dlfcn.h>
#include <grp.h>
#include <iconv.h>
#include <iostream>
#include <libintl.h>
#include <locale>
#include <netdb.h>
#include <pthread.h>
#include <pwd.h>
#include <regex.h>
#include <sstream>
#include <stdexcept>
#include <sys/wait.h>
#include <thread>
#include <unistd.h>

static thread_local std::string note(100, 'x');
static passwd *user;
static pthread_barrier_t started;

static void per_thread() {
    CHECK(!dlopen("/no/such/library.so", RTLD_NOW) && dlerror());
    use(strerror(12345));
    use(strsignal(12345));
    for (int i = 0; i < 40; i++) {
        pthread_key_t key;
        CHECK(pthread_key_create(&key, nullptr) == 0 && pthread_setspecific(key, &user) == 0);
    }
}

static void *keep_running(void *) {
    per_thread();
    pthread_barrier_wait(&started);
    // These would crash if libc's locale and time zone were freed at exit.
    for (;;) {
        char text[64];
        time_t now = 0;
        tm parts;
        use(strftime(text, sizeof text, "%c %Z", localtime_r(&now, &parts)));
        use(mblen("\xc3\xa9", 2));
    }
}

int main(int, char **arguments) {
    std::string ending = arguments[1];
    CHECK(setlocale(LC_ALL, "C.UTF-8"));
    std::locale::global(std::locale("C.UTF-8"));
    setenv("TZ", "UTC", 1);
    setenv("NEW", "value", 1);
    time_t now = 0;
    use(localtime(&now));
    textdomain("tidy");
    use(gettext("text"));
    user = getpwnam("root");
    use(getpwnam("no-such-user"));
    use(getgrgid(0));
    use(getprotobyname("tcp"));
    addrinfo *addresses, hints = {};
    hints.ai_flags = AI_NUMERICHOST;
    CHECK(getaddrinfo("127.0.0.1", "80", &hints, &addresses) == 0);
    freeaddrinfo(addresses);
    iconv_t converter = iconv_open("UTF-16", "ISO-8859-2");
    CHECK(converter != iconv_t(-1) && iconv_close(converter) == 0);
    regex_t pattern;
    CHECK(regcomp(&pattern, "a+b", REG_EXTENDED) == 0);
    regfree(&pattern);
    void *library = dlopen("libresolv.so.2", RTLD_NOW | RTLD_GLOBAL);
    CHECK(library && dlclose(library) == 0);
    for (int i = 0; i < 100; i++) atexit([] {});
    per_thread();
    std::thread([] { per_thread(); use(note.size()); }).join();
    try {
        throw std::runtime_error("thrown");
    } catch (const std::exception &) {
    }
    std::cout << "printed " << 1.5 << std::endl;
    use(getchar());
    printf("buffered\n");

    if (ending == "fork") {
        fflush(stdout);
        if (fork() == 0) {
            setenv("NEWER", "value", 1);
            use(getpwuid(0));
            return 0;
        }
        wait(nullptr);
    } else if (ending == "thread") {
        pthread_t thread;
        pthread_barrier_init(&started, nullptr, 2);
        CHECK(pthread_create(&thread, nullptr, keep_running, nullptr) == 0);
        pthread_barrier_wait(&started);
    } else if (ending == "_exit") {
        _exit(0);
    }
    return 0;
}
