//! The ways to install, each tried away from the checkout.

mod command_support;

use command_support::{LEAKY, Project, kinds, reasons, status};
use heapward_suite::{Outcome, Run, command, command_path, compile, library_path, repository};
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::PathBuf;

/// A leaky program, and the command in `bin` with no library near it.
fn project() -> Project {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    project.shell("umask 022; mkdir bin home tmp && cp \"$HEAPWARD\" bin");
    project
}

fn shell(project: &Project, script: &str) -> Outcome {
    let places = "umask 022; unset XDG_CACHE_HOME; export HOME=$PWD/home TMPDIR=$PWD/tmp";
    project.try_shell(&format!("{places}; {script}"))
}

fn assert_finds_the_leak(project: &Project, script: &str) {
    let outcome = shell(project, script);
    assert!(status(&outcome) == 23 && outcome.stderr.contains("leaky.c:4"), "{script}\n{outcome}");
}

fn unpacked(project: &Project, variables: &str) -> PathBuf {
    let outcome = shell(project, &format!("{variables} bin/heapward library-path"));
    assert_eq!(status(&outcome), 0, "{outcome}");
    outcome.stdout.trim_end().into()
}

const BY_HAND: &str = "HEAPWARD_OPTIONS=exitcode=23 ./leaky";

#[test]
fn the_command_alone_carries_the_library_even_if_many_start_at_once() {
    let project = project();
    let crowd = "for n in 1 2 3 4 5 6 7 8; do (bin/heapward ./leaky 2>$n.log; echo $?) & done; wait";
    assert_eq!(shell(&project, crowd).stdout, "23\n".repeat(8));
    let library = unpacked(&project, "");
    assert!(library.starts_with(project.path("home/.cache/heapward")));
    assert_eq!(fs::read_dir(library.parent().unwrap()).unwrap().count(), 2);
    assert_finds_the_leak(&project, "bin/heapward run ./leaky");
    assert_finds_the_leak(&project, &format!("LD_PRELOAD={} {BY_HAND}", library.display()));
}

#[test]
fn a_library_near_the_command_wins() {
    let project = project();
    for place in ["lib/libheapward.so", "bin/libheapward.so"] {
        project.write(place, "");
        assert_eq!(unpacked(&project, ""), project.path(place));
    }
}

#[test]
fn a_changed_or_writable_copy_is_replaced() {
    let project = project();
    let library = unpacked(&project, "");
    let sound = fs::read(&library).unwrap();
    fs::write(&library, vec![0; sound.len()]).unwrap();
    assert!(fs::read(unpacked(&project, "")).unwrap() == sound);
    fs::set_permissions(&library, fs::Permissions::from_mode(0o666)).unwrap();
    assert_eq!(unpacked(&project, "").metadata().unwrap().mode() & 0o22, 0);
}

#[test]
fn an_unfit_home_is_passed_over() {
    let project = project();
    project.shell("mkdir 'a b' a:b open other linked linked/.cache; chmod 777 open");
    symlink(project.path("bin"), project.path("linked/.cache/heapward")).unwrap();
    // Only root can give a directory away, and only others can be refused by its mode.
    chown(project.path("other"), Some(65534), None)
        .or_else(|_| fs::set_permissions(project.path("other"), fs::Permissions::from_mode(0o555)))
        .unwrap();
    for home in ["a b", "a:b", "open", "other", "linked", "missing"] {
        let library = unpacked(&project, &format!("HOME=\"$PWD/{home}\""));
        assert!(library.starts_with(project.path("tmp")), "{library:?}");
    }
    assert!(!project.path("other/.cache").exists() && !project.path("missing").exists());
    // Not even root can write there.
    assert_finds_the_leak(&project, "HOME=/proc bin/heapward run ./leaky");
}

#[test]
fn packages_work_wherever_they_are_unpacked() {
    let project = project();
    let mut package = command(repository().join("scripts/package"));
    package.env("HEAPWARD_BINARIES", command_path().parent().unwrap());
    let outcome = package.arg(project.path("out put")).run();
    assert_eq!(status(&outcome), 0, "{outcome}");
    project.shell(
        "dpkg-deb --extract out*/*.deb . && for to in moved 'a b:c'; do
            tar xf out*/*.tar.gz && mv heapward-* \"$to\" || exit; done",
    );
    let control = project.shell("dpkg-deb --field out*/*.deb Depends").stdout;
    assert!(control.starts_with("libc6 (>= 2."), "{control}");
    for prefix in ["usr", "moved", "'a b:c'"] {
        let heapward = format!("{prefix}/bin/heapward");
        assert_finds_the_leak(&project, &format!("{heapward} run ./leaky"));
        assert_finds_the_leak(&project, &format!("LD_PRELOAD=$({heapward} library-path) {BY_HAND}"));
        project.shell(&format!(
            "cd {prefix} && test -s include/heapward.h && cd share &&
            zgrep -q suppressions man/man1/heapward-run.1.gz && test -s man/man1/heapward.1.gz &&
            bash -n bash-completion/*/heapward && grep -q sarif zsh/*/_heapward fish/*/heapward.fish"
        ));
    }

    // It calls nothing that the library exports, so only the flags keep that linked.
    project.write(
        "leaky.c",
        "#include <heapward.h>\n#include <stdlib.h>\nint main(void) {\n\
        return !realpath(\"/\", NULL); }\n",
    );
    let flags = project.shell("PKG_CONFIG_PATH=$PWD/moved/lib/pkgconfig pkg-config --cflags --libs heapward").stdout;
    let flags: Vec<_> = ["-O0", "-Wl,--as-needed"].into_iter().chain(flags.split_whitespace()).collect();
    compile(&project.path("leaky.c"), &project.path("leaky"), &flags).unwrap();
    assert_finds_the_leak(&project, BY_HAND);
}

fn build_linked(project: &Project, name: &str, source: &str) -> PathBuf {
    fs::copy(library_path(), project.path("libheapward.so")).unwrap();
    let flags = format!("-L{0} -Wl,-rpath,{0}", project.path("").display());
    let flags: Vec<_> = flags.split(' ').chain(["-lheapward"]).collect();
    project.build(name, source, &flags)
}

#[test]
fn linking_finds_what_preloading_finds() {
    let project = Project::new();
    let source = r#"#include "test.h"
        int main() {
            char *text = hide(new char[8]);
            memset(text, 1, hide(9));
            free(hide(text));
            use(*hide(text));
            use(new int(1));
        }"#;
    let flags = "#pragma GCC diagnostic ignored \"-Wmismatched-new-delete\"\n";
    build_linked(&project, "t.cpp", &format!("{flags}{source}"));
    let expected = ["heap-overflow", "mismatched-free", "use-after-free", "leak"];
    let outcome = project.try_shell("HEAPWARD_OPTIONS=on_error=continue:exitcode=23 ./t");
    assert_eq!(status(&outcome), 23, "{outcome}");
    for kind in expected {
        assert!(outcome.stderr.contains(kind), "no {kind}: {outcome}");
    }
    let (outcome, json) = project.check(&["./t"]);
    assert_eq!(kinds(&json), expected, "{outcome}");
}

#[test]
fn a_privileged_process_ignores_options() {
    let project = Project::new();
    let source = r#"#include "test.h"
        #include <sys/auxv.h>
        int main(void) { use(malloc(24)); printf("%lu", getauxval(AT_SECURE)); }"#;
    build_linked(&project, "t.c", source);
    let run = "mkdir -pm 777 out; HEAPWARD_OPTIONS=exitcode=7:log=out/log ./t";
    let plain = project.try_shell(run);
    assert_eq!((status(&plain), plain.stdout.as_str()), (7, "0"), "{plain}");
    fs::remove_file(project.path("out/log")).unwrap();

    // Without root, the way to a privilege is a second group.
    project.shell(
        "if [ $(id -u) = 0 ]; then chown 65534 t && chmod u+s t
        else chgrp $(id -G | cut -s -d ' ' -f 2) t && chmod g+s t; fi",
    );
    let outcome = project.try_shell(run);
    assert_eq!(outcome.stdout, "1", "is TMPDIR mounted nosuid? {outcome}");
    assert_eq!(status(&outcome), 0, "{outcome}");
    assert!(!project.path("out/log").exists() && outcome.stderr.contains("heapward:"));

    let (outcome, json) = project.check(&["sh", "-c", "./t; true"]);
    let why = reasons(&json, "t");
    assert!(why.len() == 1 && why[0].contains("setuid"), "{outcome}");
}
