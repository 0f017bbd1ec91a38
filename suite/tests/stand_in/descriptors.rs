use crate::command_support::{Project, status};
use crate::{all, assert_has, project_with};
use heapward_suite::{Run, preloaded};

fn project() -> Project {
    project_with("descriptors.c", &["-fexceptions"])
}

#[test]
fn the_same_descriptors_are_listed_as_by_valgrind() {
    let project = project();
    let run = |tool: &str, which: &str| {
        let outcome = project.shell(&format!("{tool} --leak-check=no --track-fds={which} ./descriptors 7</dev/null"));
        let mut open = all(r"== (Open (?:file descriptor|AF_\w+ socket) \d+):", &outcome.stderr);
        open.sort();
        let inherited = all(r"(\d+):.*\n.*<inherited from parent>", &outcome.stderr).len();
        (open, inherited, outcome.stderr)
    };
    // Valgrind's child of `vfork` has a list too.
    let theirs = run("valgrind --child-silent-after-fork=yes", "all");
    let ours = run("$HEAPWARD", "all");
    assert_eq!((&ours.0, ours.1), (&theirs.0, theirs.1), "{}", ours.2);
    assert_eq!(all("(FILE DESC.*)", &ours.2), all("(FILE DESC.*)", &theirs.2));
    assert_has(&ours.2, &[r"AF_INET socket \d+: 127\.0\.0\.1:\d+ <-> unbound\n.*socket:\n.*descriptors\.c:49"]);
    assert_eq!(run("$HEAPWARD", "yes").0.len(), ours.0.len() - 3);
    assert_eq!(run("$HEAPWARD", "no").0.len(), 0);
}

#[test]
fn each_has_the_call_that_opened_it_and_the_program_cannot_tell() {
    let project = project();
    let native = project.shell("./descriptors").stdout;
    assert_has(&native, &["cancelled"]);
    for flag in ["--bounds=0", "--bounds=1"] {
        let (outcome, json) = project.check(&["--leaks=0", "--track-fds=yes", flag, "./descriptors"]);
        assert_eq!((status(&outcome), &outcome.stdout), (0, &native), "{outcome}");
        let listed = json["processes"][0]["descriptors"]["listed"].as_array().unwrap();
        let opened = listed.iter().filter(|it| it["inherited"] != true);
        let mut opened: Vec<_> = opened
            .map(|it| (it["stack"][0]["line"].as_u64().unwrap_or(0), it["call"].as_str().unwrap_or("?")))
            .collect();
        opened.sort_unstable();
        let opened: Vec<_> = opened.iter().map(|(line, call)| format!("{call}:{line}")).collect();
        assert_eq!(
            opened.join(" "),
            "?:0 open:34 fopen:36 opendir:37 pipe:39 pipe:39 socketpair:40 socketpair:40 dup:41 dup2:42 fcntl:44 \
             eventfd:46 epoll_create1:47 memfd_create:48 socket:49"
        );
    }
    for options in ["mode=fast", "leaks=0"] {
        let outcome = preloaded(project.path("descriptors"), options).run();
        assert_eq!((&outcome.stdout, outcome.stderr.as_str()), (&native, ""));
    }
}

#[test]
fn they_are_listed_when_none_is_left() {
    let outcome = project().shell("ulimit -n 60; $HEAPWARD --leak-check=no --track-fds=yes ./descriptors /dev/zero");
    assert_has(&outcome.stderr, &[r"60 open \(3 std\)", r"descriptor 59: /dev/zero\n.*open:"]);
}

#[test]
fn a_library_may_use_those_names_for_other_functions() {
    let project = Project::new();
    project.write("own.c", "double accept(double a, double b) { return a / b; }\nint pipe(long n) { return n - 8; }");
    project.write(
        "main.c",
        "double accept(double, double); int pipe(long);\n\
         int main(void) { return accept(3, 2) != 1.5 || accept(1, 2) != 0.5 || pipe(8); }",
    );
    project.shell("cc -shared -fPIC own.c -o libown.so && cc main.c ./libown.so -o main");
    project.shell("$HEAPWARD --track-fds=yes ./main && $HEAPWARD run --mode=fast ./main");
}

#[test]
fn our_own_never_show() {
    // It closes stderr, of which the library then keeps a copy.
    let by_hand = |options| preloaded("cat", options).arg("/dev/null").run().stderr;
    for options in ["track_fds=all", "track_fds=all:symbolize=0"] {
        let is_ours = |number: &String| number == "0" || number.parse::<u32>().unwrap() > 1000;
        let listed: Vec<_> = all(r"descriptor (\d+) is open", &by_hand(options)).into_iter().filter(is_ours).collect();
        assert_eq!(listed, ["0"]);
    }
    let project = Project::new();
    let listed = |flags: &str| {
        let outcome = project.shell(&format!("$HEAPWARD --track-fds=yes {flags} true; touch x; cat x"));
        all(r"Open file descriptor (\d+)", &(outcome.stderr + &outcome.stdout))
    };
    assert_eq!(listed(""), listed("--xml=yes --xml-file=x --log-file=log"));
    assert_has(&project.read("x"), &["</valgrindoutput>"]);
}
