//! The files that the commands write: no failure and no mistake costs what was there.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, kinds, status};

/// Each command that runs a program, and its flags that name an output.
const WRITERS: [(&str, &[&str]); 7] = [
    ("run", &["json", "sarif", "junit", "gen-suppressions"]),
    ("", &["log-file", "json"]),
    ("uninit", &["json", "sarif"]),
    ("oom", &["json", "junit"]),
    ("profile", &["json", "html", "pprof", "folded"]),
    ("compare --runs=2 --warmup=0", &["json"]),
    ("record", &["output"]),
];

fn project() -> Project {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    project
}

#[test]
fn a_killed_command_leaves_old_files_as_they_were_and_makes_no_empty_ones() {
    let project = Project::new();
    for (words, flags) in WRITERS {
        let given: Vec<_> = flags.iter().map(|flag| format!("--{flag}=out/{flag}")).collect();
        let script = format!("TMPDIR=$PWD $HEAPWARD {words} {} sh -c 'kill -KILL $PPID'; exit", given.join(" "));
        project.shell("rm -rf out; mkdir out");
        if words != "record" {
            assert_eq!(status(&project.try_shell(&script)), 137, "{script}");
            assert_eq!(project.shell("ls -A out").stdout, "", "{script}");
        }
        flags.iter().for_each(|flag| project.write(&format!("out/{flag}"), "old"));
        assert_eq!(status(&project.try_shell(&script)), 137, "{script}");
        flags.iter().for_each(|flag| assert_eq!(project.read(&format!("out/{flag}")), "old", "{script}"));
    }
}

/// The limit on a file's size stands in for a full disk.
#[test]
fn a_write_that_fails_keeps_the_old_file_and_the_other_outputs() {
    let project = project();
    project.check(&["./leaky"]);
    project.write("small.rep", "0\n1\n2\n0\na 0 8\nf 0\n");
    project.shell("mkdir out; echo old >out/plain; echo old >out/linked; ln out/linked twin");
    for name in ["plain", "linked"] {
        for words in
            ["report result.json --json", "report result.json --sarif", "replay small.rep --policy=slab --html"]
        {
            let outcome = project.try_shell(&format!("ulimit -f 1; $HEAPWARD {words}=out/{name} >/dev/null"));
            assert!(status(&outcome) == 125 && outcome.stderr.contains("File too large"), "{words}\n{outcome}");
            assert_eq!(project.shell("ls out; cat out/*").stdout, "linked\nplain\nold\nold\n", "{words}");
        }
    }
    let outcome = project.try_shell("$HEAPWARD run --log=/dev/full --json=/dev/full --junit=j.xml ./leaky");
    assert!(status(&outcome) == 125 && outcome.stderr.contains("24 bytes in 1 block are lost"), "{outcome}");
    assert!(project.read("j.xml").contains("<failure"));
}

#[test]
fn an_old_trace_gives_way_only_to_a_whole_new_one() {
    let project = project();
    project.write("t", "old");
    assert_eq!(status(&project.try_shell("$HEAPWARD record -o t ./missing")), 127);
    assert_eq!(project.read("t"), "old");
    project.shell("$HEAPWARD record -o t ./leaky && $HEAPWARD replay --policy=slab t");
    assert!(!project.names().iter().any(|name| name.ends_with(".partial")));

    let before = std::fs::read(project.path("t")).unwrap();
    let busy =
        "#include \"test.h\"\nint main(void) { for (int i = 0; i < 500000; i++) free(hide(malloc(rand() % 999))); }";
    project.build("busy.c", busy, &[]);
    let outcome = project.try_shell("ulimit -f 400; $HEAPWARD record -o t ./busy");
    assert!(status(&outcome) == 125 && outcome.stderr.contains("the old trace stays"), "{outcome}");
    assert!(std::fs::read(project.path("t")).unwrap() == before);
    assert!(project.shell("$HEAPWARD replay --policy=slab heapward-*.partial").stderr.contains("cut short"));
}

#[test]
fn one_file_is_not_taken_for_two_outputs() {
    let project = project();
    project.check(&["./leaky"]);
    project.write("small.rep", "0\n1\n2\n0\na 0 8\nf 0\n");
    project.shell("echo old >old; ln old hard; ln -s old soft; ln -s new dangling; ln -s . here; mkfifo pipe");
    let commands = [
        "run --json=A --sarif=B ./leaky",
        "run --gen-suppressions=A --log=B ./leaky",
        "--log-file=A --json=B ./leaky",
        "uninit --junit=A --log=B ./leaky",
        "oom --json=A --junit=B ./leaky",
        "profile --html=A --folded=B ./leaky",
        "replay --rep=A --json=B small.rep",
        "report --json=A --junit=B result.json",
        "scan --json=A --sarif=B 2147483647",
    ];
    for words in commands {
        for (a, b) in [("old", "old"), ("old", "hard"), ("soft", "old"), ("here/new", "dangling"), ("pipe", "pipe")] {
            let words = words.replace('A', a).replace('B', b);
            let outcome = project.try_shell(&format!("$HEAPWARD {words}"));
            assert!(status(&outcome) == 125 && outcome.stderr.contains("for two outputs"), "{words}\n{outcome}");
        }
    }
    for words in ["report --sarif=result.json result.json", "run --suppressions=empty --json=empty ./leaky"] {
        let outcome = project.try_shell(&format!(": >empty; $HEAPWARD {words}"));
        assert!(status(&outcome) == 125 && outcome.stderr.contains("is an input too"), "{words}\n{outcome}");
    }
    assert!(project.read("old") == "old\n" && !project.path("new").exists());
    assert_eq!(status(&project.try_shell("$HEAPWARD run --json=/dev/null --sarif=/dev/null ./leaky")), 23);
    assert_eq!(status(&project.try_shell("$HEAPWARD report --json=result.json result.json result.json")), 23);
    assert_eq!(project.json("result.json")["findings"][0]["bytes"], 48);
}

#[test]
fn links_modes_pipes_and_descriptors_are_respected() {
    let project = project();
    project.build("clean.c", CLEAN, &[]);
    let write = |path: &str| project.try_shell(&format!("umask 027; $HEAPWARD run --json={path} ./leaky"));
    project.shell("mkdir d; seq 9999 | tee d/real >one; chmod 604 d/real; ln -s d/real soft; ln -s d/new dangling");
    project.shell("ln one two; mkfifo pipe");
    for (given, real) in [("soft", "d/real"), ("dangling", "d/new"), ("one", "two")] {
        assert_eq!((status(&write(given)), kinds(&project.json(real))), (23, vec!["leak"; 2]), "{given}");
    }
    assert_eq!(project.shell("test -L soft -a -L dangling; stat -c %a d/*").stdout, "640\n604\n");

    project.shell("$HEAPWARD run --json=pipe ./clean & cat pipe >piped; wait $!; test -p pipe");
    assert_eq!(project.json("piped")["schema"], 1);
    project.shell("{ echo before; $HEAPWARD run --json=/dev/stdout ./clean; echo after; } >all");
    let all = project.read("all");
    assert!(all.starts_with("before\n{") && all.ends_with("}\nafter\n"), "{all}");
    for (path, said) in [("d", "Is a directory"), ("/dev/stdin </dev/null", "only for reading")] {
        assert!(write(path).stderr.contains(said), "{path}");
    }
}
