//! `heapward run`: statuses, transparency, and the process tree.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, TWICE, kinds, reasons, status};
use heapward_suite::{Run, library_path};
use serde_json::json;

fn project() -> Project {
    let project = Project::new();
    for (name, source) in [("clean.c", CLEAN), ("twice.c", TWICE), ("leaky.c", LEAKY)] {
        project.build(name, source, &[]);
    }
    project
}

#[test]
fn exit_statuses_follow_the_contract() {
    let project = project();
    project.build("fixed.c", CLEAN, &["-static"]);
    for (words, expected, said) in [
        ("run -- ./clean", 0, ""),
        ("run ./leaky", 23, "124 bytes lost in 2 blocks"),
        ("run --mode=fast ./leaky", 0, ""),
        ("run --leaks=0 ./leaky", 0, ""),
        ("run --exitcode=4 ./leaky", 4, "leak"),
        ("run --on-error=abort ./twice", 134, "double-free"),
        ("run -- sh -c './twice; exit 7'", 7, "double-free"),
        ("run -- sh -c 'kill -TERM $$'", 143, "ended without a leak scan"),
        ("run -- ./fixed", 125, "no process could be checked"),
        ("run -- env -i ./leaky", 125, "taken out of its environment"),
        ("run -- ./clean.c", 126, "cannot run ./clean.c"),
        ("run -- no-such-program", 127, "no-such-program: command not found"),
        ("run --mode=fats ./clean", 125, "expected check, guard or fast"),
        ("run --jsno=x ./clean", 125, "--json"),
        ("run --json=no/such/x ./clean", 125, "cannot write no/such/x"),
        ("run", 125, "<CMD>"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD {words}"));
        assert_eq!((status(&outcome), outcome.stdout.as_str()), (expected, ""), "{words}\n{outcome}");
        assert!(outcome.stderr.contains(said) && said.is_empty() == outcome.stderr.is_empty(), "{words}\n{outcome}");
    }
    let path = project.heapward().arg("library-path").run().stdout;
    assert_eq!(path.trim_end(), library_path().canonicalize().unwrap().to_str().unwrap());
}

#[test]
fn input_signal_state_and_descriptors_pass_through() {
    let project = Project::new();
    let outcome = project.heapward().args(["run", "--leaks=0", "cat"]).run_with_input(b"in\n");
    assert_eq!(outcome.stdout, "in\n");
    for look in ["grep -E 'Sig(Blk|Ign)' /proc/self/status", "ls /proc/self/fd"] {
        let run = |wrapper| project.shell(&format!("trap '' PIPE HUP; {wrapper} {look} 7</dev/null")).stdout;
        assert_eq!(run("$HEAPWARD run --mode=fast"), run(""));
    }
}

#[test]
fn a_signal_reaches_the_program_and_its_findings_are_kept() {
    let project = project();
    let script = "mkfifo ready; $HEAPWARD run --json=j -- sh -c './twice; trap \"exit 9\" TERM; echo >ready; \
        while :; do sleep 0.1; done' & read line <ready; kill -TERM $!; wait $!";
    assert_eq!(status(&project.try_shell(script)), 9);
    assert_eq!(kinds(&project.json("j")), ["double-free"]);
}

#[test]
fn the_callers_options_and_preloads_are_respected() {
    let project = project();
    project.build("libextra.c", "int extra;", &["-shared", "-fPIC"]);
    let mut run = project.heapward();
    run.env("LD_PRELOAD", project.path("libextra")).env("HEAPWARD_OPTIONS", "exitcode=5 log=out,qarantine=1");
    let outcome = run.args(["run", "sh", "-c", "./leaky; echo $? $LD_PRELOAD"]).run();
    assert_eq!((status(&outcome), outcome.stderr.as_str()), (5, ""), "{outcome}");
    assert!(outcome.stdout.starts_with("0 /") && outcome.stdout.ends_with("/libextra\n"), "{outcome}");
    assert_eq!(project.read("out").matches("the nearest is 'quarantine'").count(), 1);

    let mut run = project.heapward();
    run.env("HEAPWARD_OPTIONS", "leaks=0");
    assert_eq!(status(&run.args(["run", "--leaks", "./leaky"]).run()), 23);
}

#[test]
fn equal_findings_merge_and_name_their_commands() {
    let (_, json) = project().check(&["sh", "-c", "./twice a; ./leaky; cd /; $OLDPWD/leaky; cd -; ./twice 'b c'"]);
    assert_eq!(kinds(&json), ["double-free", "leak", "leak"]);
    let [error, direct, indirect] = [0, 1, 2].map(|index| &json["findings"][index]);
    assert_eq!((&error["count"], &error["commands"]), (&json!(2), &json!(["./twice 'b c'", "./twice a"])));
    assert_eq!([&direct["bytes"], &direct["blocks"], &indirect["bytes"]], [48, 2, 200]);
}

#[test]
fn findings_outlive_closed_descriptors_another_user_and_sigkill() {
    let source = r#"#include "test.h"
        #include <signal.h>
        #include <sys/resource.h>
        #include <sys/wait.h>
        #include <unistd.h>
        NOINLINE void twice(void) { char *p = malloc(1); free(hide(p)); free(hide(p)); keep_frame(); }
        static int is_parent(void) { return fork() && wait(NULL); }
        int main(void) {
            for (int fd = 0; fd < 1024; fd++) close(fd);
            if (geteuid() == 0) CHECK(setuid(65534) == 0);
            if (!is_parent()) execl("./twice", "twice", NULL);
            if (!is_parent()) { twice(); raise(SIGKILL); }
            setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0});
            if (!is_parent()) { free(hide((void *)source_of_nothing)); raise(SIGKILL); }
        }"#;
    let project = project();
    project.build("tree.c", &source.replace("source_of_nothing", "\"text\""), &[]);
    let (outcome, json) = project.check(&["./tree"]);
    assert_eq!(kinds(&json), ["double-free", "double-free", "invalid-free"], "{outcome}");
    let killed = reasons(&json, "tree").into_iter().filter(|why| why.contains("ended without"));
    assert_eq!(killed.count(), 2, "{json:#}");
}

#[test]
fn every_way_to_start_a_static_program_is_noticed() {
    let source = r#"#define _GNU_SOURCE
        #include "test.h"
        #include <fcntl.h>
        #include <spawn.h>
        #include <sys/wait.h>
        #include <unistd.h>
        #define CHILD(call) if (!vfork()) { call; _exit(1); } finish();
        static int status;
        static pid_t pid;
        static char *words[] = {"fixed", NULL};
        static void finish(void) { CHECK(wait(&status) > 0 && status == 0); }
        int main(void) {
            setenv("PATH", "/nowhere:.", 1);
            CHILD(execl("./fixed", "fixed", NULL));
            CHILD(execlp("fixed", "fixed", NULL));
            CHILD(execv("fixed", words));
            CHILD(execvp("fixed", words));
            CHILD(execve("./fixed", words, environ));
            CHILD(execvpe("fixed", words, environ));
            CHILD(fexecve(open("fixed", O_RDONLY), words, environ));
            CHILD(execveat(open(".", O_RDONLY), "fixed", words, environ, 0));
            CHECK(!posix_spawn(&pid, "./fixed", NULL, NULL, words, environ)); finish();
            CHECK(!posix_spawnp(&pid, "fixed", NULL, NULL, words, environ)); finish();
            CHECK(system("./fixed") == 0);
            CHILD(execle("./clean", "1", "2", "3", "4", "5", "6", NULL, environ));
            CHILD(execle("./clean", "1", "2", "3", "4", "5", "6", NULL, words));
            CHECK(execv("./missing", words) == -1 && execv(hide((char *)8), words) == -1);
        }"#;
    let project = project();
    project.build("fixed.c", CLEAN, &["-static"]);
    project.build("starter.c", source, &[]);
    let (outcome, json) = project.check(&["./starter"]);
    assert_eq!(status(&outcome), 0, "{outcome}");
    assert_eq!(reasons(&json, "fixed"), ["it is statically linked"; 11]);
    assert_eq!(reasons(&json, "clean").len(), 1);
    assert!(reasons(&json, "starter").is_empty() && outcome.stderr.contains("fixed (11 processes)"), "{outcome}");
}

#[test]
fn programs_with_another_allocator_are_listed_and_still_run() {
    let own = "#include <stddef.h>\nstatic char heap[1 << 20], *top = heap;\n\
        void *malloc(size_t n) { return (top += (n + 15) & ~15ul) - ((n + 15) & ~15ul); }\n\
        void free(void *p) { (void)p; }\nint main(void) { return 0; }";
    let project = project();
    project.build("own.c", own, &[]);
    project.build("asan.c", CLEAN, &["-fsanitize=address"]);
    project.build("lsan.c", CLEAN, &["-fsanitize=leak"]);
    let wrapper = "void *__libc_malloc(unsigned long);\nvoid *malloc(unsigned long n) { return __libc_malloc(n); }";
    project.build("wraps.c", &format!("{CLEAN}{wrapper}"), &[]);
    project.build("points.c", &format!("{CLEAN}void *where(void) {{ return malloc; }}"), &["-fno-pie", "-no-pie"]);
    for program in ["./wraps", "./points"] {
        assert_eq!(status(&project.check(&[program]).0), 0, "{program}");
    }
    for (name, why) in [("own", "its own allocator"), ("asan", "sanitizer"), ("lsan", "sanitizer")] {
        for (script, expected) in [(format!("exec ./{name}"), 125), (format!("./{name} && ./clean"), 0)] {
            let (outcome, json) = project.check(&["sh", "-c", &script]);
            assert_eq!(status(&outcome), expected, "{script}\n{outcome}");
            assert!(reasons(&json, name)[0].contains(why), "{outcome}");
        }
        assert_eq!(status(&project.check(&[&format!("./{name}")]).0), 125);
    }
}

#[test]
fn system_programs_are_set_aside_and_globs_choose() {
    let project = project();
    // The assembler never frees its tables.
    let assemble = "as /dev/null -o empty.o";
    let run = |flags: &[&str], script: &str| project.check(&[flags, &["sh", "-c", script]].concat());
    assert_eq!(status(&run(&[], assemble).0), 23);
    let with_clean = format!("{assemble}; ./clean");
    let (outcome, json) = run(&[], &with_clean);
    assert!(status(&outcome) == 0 && outcome.stderr.contains("in system programs"), "{outcome}");
    assert_eq!(json["set_aside"][0]["kind"], "leak");
    assert_eq!(status(&run(&["--all"], &with_clean).0), 23);

    assert_eq!(kinds(&run(&["--skip=le*"], "./leaky; ./twice").1), ["double-free"]);
    assert_eq!(kinds(&run(&["--only=*/leaky"], "./leaky; ./twice").1), ["leak", "leak"]);
    assert!(run(&["--only=typo"], "./leaky").0.stderr.contains("--only matches no program"));
}

#[test]
fn a_daemon_is_left_running_and_the_run_files_are_removed() {
    let project = project();
    project.shell("mkdir 'tmp dir' && mkfifo never");
    let script = "cat never >/dev/null 2>&1 & ./clean; find \"$TMPDIR\" -mindepth 1 ! -name '*.so' -perm /044";
    let mut run = project.heapward();
    let outcome = run.env("TMPDIR", project.path("tmp dir")).args(["run", "--json=j", "sh", "-c", script]).run();
    // This ends only if the daemon is still there to read, and it ends the daemon.
    project.shell("echo >never");
    assert_eq!((status(&outcome), outcome.stdout.as_str()), (0, ""), "{outcome}");
    assert!(reasons(&project.json("j"), "cat")[0].contains("still running"));
    assert_eq!(project.shell("ls -A 'tmp dir'").stdout, "");
}

#[test]
fn a_process_with_no_room_for_records_runs_and_is_not_called_clean() {
    let project = project();
    let (outcome, json) = project.check(&["sh", "-c", "ulimit -f 0; exec ./leaky 2>/dev/null"]);
    assert_eq!(status(&outcome), 125, "{outcome}");
    assert_eq!(reasons(&json, "leaky").len(), 1, "{json:#}");

    // Like a full disk, a file that is cut short makes a store to its mapping raise SIGBUS.
    let cut = "#include \"test.h\"\nint main(void) {\
        CHECK(!system(\"truncate -s 0 ${HEAPWARD_OPTIONS##*records=}/$PPID-*\")); free(hide((void *)\"text\")); }";
    project.build("cut.c", cut, &[]);
    let (outcome, _) = project.check(&["./cut"]);
    assert!(status(&outcome) < 128 && outcome.stderr.contains("could not write its records"), "{outcome}");
}
