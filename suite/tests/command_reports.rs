//! Reports as a user sees them, under the command and preloaded by hand.

mod command_support;

use command_support::{LEAKY, Project, TWICE, kinds, status};
use heapward_suite::{Run, command, library_path, preloaded};
use std::fs;
use std::os::unix::process::ExitStatusExt;

const MISTAKES: &str = r#"#include "test.h"
#include <pthread.h>
static int table[10];
static inline char *copy(const char *text, size_t len) {
    char *p = malloc(len);
    strcpy(p, text);
    return hide(p);
}
static void *worker(void *block) {
    free(block);
    return NULL;
}
int main(void) {
    char *name = copy(hide((const char *)"hello"), 5);
    pthread_t thread;
    pthread_create(&thread, NULL, worker, name);
    pthread_join(thread, NULL);
    for (int i = 0; i < hide(3); i++)
        free(hide(name));
    char *label = hide((char *)malloc(13));
    label[13] = 0;
    free(hide(label));
    free(hide((int *)table));
    char *record = hide((char *)malloc(40));
    free(hide(record + 12));
    char *grown = realloc(hide(record), 4000);
    use(record[4]);
    free(grown);
    return 0;
}
"#;

const SHOP: &str = r#"#include "test.h"
namespace shop {
struct Item { Item *next; long price; };
struct Cart {
    Item *first = nullptr;
    NOINLINE void add(long price) { first = new Item{first, price}; }
};
static NOINLINE void visit(int items) {
    Cart cart;
    for (int i = 0; i < items; i++)
        cart.add(i);
    use(cart.first);
}
}
int main() {
    shop::visit(hide(3));
    int *totals = hide(new int[4]);
    delete totals;
    return 0;
}
"#;

/// Without what depends on the system's libraries, or on the run.
fn steady(text: &str) -> String {
    let system_frame = regex::Regex::new(r"(?m)^ +#\d+ .*/lib.*\+0x.*\n").unwrap();
    let number = regex::Regex::new(r"(process |\+0x)[0-9a-f]*[0-9][0-9a-f]*").unwrap();
    number.replace_all(&system_frame.replace_all(text, ""), "${1}N").into()
}

#[test]
fn errors_in_c() {
    let project = Project::new();
    project.build("mistakes.c", MISTAKES, &["-pthread", "-U_FORTIFY_SOURCE"]);
    let (outcome, _) = project.check(&["./mistakes"]);
    assert_eq!((status(&outcome), outcome.stdout.as_str()), (23, ""));
    insta::assert_snapshot!(steady(&outcome.stderr));
}

#[test]
fn leaks_and_a_mismatch_in_cxx() {
    let project = Project::new();
    project.build("shop.cpp", SHOP, &[]);
    insta::assert_snapshot!(steady(&project.check(&["./shop"]).0.stderr));
}

#[test]
fn by_hand_with_and_without_the_command() {
    let project = Project::new();
    let program = project.build("twice.c", TWICE, &["-rdynamic"]);
    let found = project.inside(preloaded("./twice", "")).run();
    assert_eq!(found.status.signal(), Some(libc::SIGABRT), "{found}");
    insta::assert_snapshot!("by_hand", steady(&found.stderr));

    fs::create_dir(project.path("lib")).unwrap();
    let alone = project.path("lib/libheapward.so");
    fs::copy(library_path(), &alone).unwrap();
    let run = |path: &str| command(&program).env("LD_PRELOAD", &alone).env("PATH", path).run().stderr;
    let bare = steady(&run("/nowhere")).replace(project.path("").to_str().unwrap(), "");
    insta::assert_snapshot!("by_hand_alone", bare);

    let home = heapward_suite::command_path().with_file_name("");
    assert!(run(&format!("/nowhere:{}", home.display())).contains("twice.c:5"));
    std::os::unix::fs::symlink(home, project.path("bin")).unwrap();
    assert!(run("/nowhere").contains("twice.c:5"));
}

#[test]
fn colour_is_asked_for_and_no_color_wins() {
    let project = Project::new();
    project.build("twice.c", TWICE, &[]);
    let mut under_command = project.heapward();
    under_command.args(["run", "./twice"]);
    for mut run in [under_command, project.inside(preloaded("./twice", ""))] {
        assert!(!run.run().stderr.contains('\x1b'));
        assert!(run.env("CLICOLOR_FORCE", "1").run().stderr.contains("\x1b[31m"));
        assert!(!run.env("NO_COLOR", "1").run().stderr.contains('\x1b'));
    }
}

#[test]
fn printing_by_hand_does_not_disturb_the_program() {
    let source = r#"#include "test.h"
        #include <errno.h>
        #include <limits.h>
        #include <pthread.h>
        #include <signal.h>
        #include <sys/wait.h>
        #include <unistd.h>
        static volatile int disturbed;
        static void on_fork(void) { disturbed = 1; }
        static void on_child(int signal) { disturbed = signal; }
        static void on_signal(int signal) {
            char *p = malloc(signal);
            free(hide(p));
            errno = EDOM;
            for (int i = 0; i < hide(1000); i++) free(hide(p));
            CHECK(errno == EDOM);
        }
        static void *work(void *none) { raise(SIGUSR1); return none; }
        int main(void) {
            pthread_atfork(on_fork, on_fork, on_fork);
            signal(SIGCHLD, on_child);
            signal(SIGUSR1, on_signal);
            int next = dup(0);
            close(next);
            pthread_t thread;
            pthread_attr_t small;
            pthread_attr_init(&small);
            pthread_attr_setstacksize(&small, PTHREAD_STACK_MIN + 8192);
            CHECK(pthread_create(&thread, &small, work, NULL) == 0);
            pthread_join(thread, NULL);
            CHECK(!disturbed && waitpid(-1, NULL, WNOHANG | __WALL) == -1 && dup(0) == next);
        }"#;
    let project = Project::new();
    let program = project.build("calm.c", source, &["-pthread"]);
    let outcome = preloaded(&program, "on_error=continue").run();
    assert_eq!(status(&outcome), 0, "{outcome}");
    assert_eq!(outcome.stderr.matches("calm.c:15").count(), 1, "{outcome}");
    assert!(outcome.stderr.contains("999 more errors"), "{outcome}");
}

#[test]
fn a_handler_for_sigabrt_cannot_save_the_process() {
    let source = TWICE.replace("int main(void) {", "#include <signal.h>\nint main(void) { signal(SIGABRT, _Exit);");
    let project = Project::new();
    let program = project.build("twice.c", &source, &[]);
    for mode in ["mode=check", "mode=fast"] {
        let outcome = preloaded(&program, mode).run();
        assert_eq!(outcome.status.signal(), Some(libc::SIGABRT), "{outcome}");
        assert!(outcome.stderr.starts_with("heapward: double-free"), "{outcome}");
    }
}

#[test]
fn a_report_at_exit_finds_stderr_and_spares_the_file_that_took_its_number() {
    let project = Project::new();
    let reuse = r#"fclose(stderr); CHECK(fileno(fopen("data", "w")) == 2); CHECK(!chdir("/")); return 0;"#;
    project.build("leaky.c", &format!("#include <unistd.h>\n{}", LEAKY.replace("return 0;", reuse)), &[]);
    let outcome = project.inside(preloaded("./leaky", "exitcode=9")).run();
    assert_eq!(status(&outcome), 9, "{outcome}");
    assert!(outcome.stderr.starts_with("heapward: leak: 24 bytes"), "{outcome}");
    assert_eq!(project.read("data"), "");

    let outcome = project.inside(preloaded("./leaky", "log='my log:%p' lekas=0")).run();
    assert_eq!((status(&outcome), outcome.stderr.as_str()), (0, ""));
    let log = project.names().into_iter().find(|name| name.starts_with("my log:") && !name.contains('%'));
    let log = project.read(&log.unwrap());
    assert!(
        log.starts_with("heapward: ignoring unknown option 'lekas'; the nearest is 'leaks'\nheapward: leak"),
        "{log}"
    );
}

#[test]
fn a_million_errors_from_one_line_are_one_finding() {
    let project = Project::new();
    let looping = TWICE.replace("    free(hide(p)); // again", "for (int i = 0; i < 1000000; i++) free(hide(p));");
    project.build("twice.c", &looping, &["-funroll-loops"]);
    // Too small a file for even a thousand records.
    let (_, json) = project.check(&["sh", "-c", "ulimit -f 64; ./twice"]);
    assert_eq!((kinds(&json), &json["findings"][0]["count"]), (vec!["double-free"], &1_000_000.into()));
}

#[test]
fn stripped_programs_get_names_from_their_debug_files() {
    let project = Project::new();
    project.build("twice.c", TWICE, &["-Wl,--build-id=0x00112233445566778899"]);
    project.shell("objcopy --only-keep-debug twice twice.dbg && strip twice");
    project.shell("objcopy --add-gnu-debuglink=twice.dbg twice linked");
    project.shell("mkdir -p debug/.build-id/00 && cp twice.dbg debug/.build-id/00/112233445566778899.debug");
    let line = |words: &[&str]| project.check(words).1["findings"][0]["stacks"]["detected"][0]["line"].as_u64();
    assert_eq!(line(&["./twice"]), None);
    assert_eq!(line(&["./linked"]), Some(5));
    assert_eq!(line(&["--debug-dir=debug", "./twice"]), Some(5));
}

#[test]
fn a_program_that_was_rebuilt_gets_no_wrong_names() {
    let project = Project::new();
    project.build("twice.c", TWICE, &["-Wl,--build-id"]);
    project.build("leaky.c", LEAKY, &["-Wl,--build-id"]);
    // In place, so that holding the file open does not help.
    let (outcome, json) = project.check(&["sh", "-c", "./twice; cp leaky twice"]);
    assert!(json["findings"][0]["stacks"]["detected"][0]["function"].is_null(), "{json}");
    assert!(outcome.stderr.contains("it was rebuilt or removed"), "{outcome}");
}

#[test]
fn reporting_survives_a_sandbox_that_allows_only_read_and_write() {
    let source = TWICE
        .replace("int main", "#include <sys/prctl.h>\n#include <sys/syscall.h>\n#include <unistd.h>\nint main")
        .replace("free(hide(p)); // again", "CHECK(!prctl(PR_SET_SECCOMP, 1)); free(hide(p)); syscall(SYS_exit, 0);");
    let project = Project::new();
    let program = project.build("strict.c", &source, &[]);
    let (outcome, json) = project.check(&["./strict"]);
    assert_eq!((status(&outcome), kinds(&json)), (23, vec!["double-free"]));
    let outcome = preloaded(program, "on_error=continue").run();
    assert!(status(&outcome) == 0 && outcome.stderr.contains("heapward: double-free"), "{outcome}");
}
