//! Which modules get probes, the cache of their images, and large programs with everything probed.

mod command_support;

use command_support::{Project, kinds};
use heapward_suite::{Outcome, Run, command, library_path, preloaded};
use serde_json::Value;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::PathBuf;

/// Only a probe sees this: the byte lies between the block and its guard page.
const STRAY: &str = r#"#include "test.h"
NOINLINE int peek(char *block, int at) {
    return block[at]; // line 3
}
int main(int argc, char **argv) {
    char *block = calloc(1, 5);
    observe(peek(argc > 1 ? argv[argc] : block, 5));
    free(block);
    return 0;
}
"#;

fn project() -> Project {
    let project = Project::new();
    project.build("stray.c", STRAY, &[]);
    project
}

/// Runs a script with a cache of the project's own.
fn shell(project: &Project, script: &str) -> Outcome {
    project.try_shell(&format!("export XDG_CACHE_HOME=\"$PWD/cache\"; {script}"))
}

fn assert_found(outcome: &Outcome) {
    assert!(outcome.stderr.contains("heap-overflow") && outcome.stderr.contains("stray.c:3"), "{outcome}");
}

fn modules(json: &Value) -> Vec<&str> {
    let all = json["probes"].as_array().into_iter().flatten();
    all.map(|module| module["module"].as_str().unwrap().rsplit('/').next().unwrap()).collect()
}

fn images(project: &Project) -> Vec<PathBuf> {
    let entries = fs::read_dir(project.path("cache/heapward/probes")).unwrap().map(|entry| entry.unwrap().path());
    entries.filter(|path| !path.is_symlink()).collect()
}

#[test]
fn the_option_says_whose_modules_are_probed() {
    let project = project();
    project.shell("strip -o stripped stray");
    for (flag, wanted) in
        [("--quiet", &["stripped"][..]), ("--probes=all", &["env", "stripped"]), ("--probes=off", &[])]
    {
        let (outcome, json) = project.check(&[flag, "--", "/usr/bin/env", "./stripped"]);
        let mut found = modules(&json);
        found.sort();
        assert_eq!(found, wanted, "{outcome}");
        assert_eq!(kinds(&json).len(), wanted.len().min(1), "{outcome}");
        for module in json["probes"].as_array().into_iter().flatten() {
            assert!(
                module["accesses"].as_u64() > Some(0) && module["probed_accesses"] == module["accesses"],
                "{module}"
            );
        }
    }
    assert_found(&project.heapward().args(["--leak-check=full", "./stray"]).run());
}

#[test]
fn preloaded_by_hand_they_must_be_asked_for_and_need_the_command() {
    let project = project();
    assert_eq!(preloaded(project.path("stray"), "").run().stderr, "");
    assert_found(&preloaded(project.path("stray"), "probes=own").run());
    project.write("lib/libheapward.so", fs::read(library_path()).unwrap());
    let alone = project.try_shell("PATH=/nowhere LD_PRELOAD=lib/libheapward.so HEAPWARD_OPTIONS=probes=own ./stray");
    assert!(alone.status.success() && alone.stderr.contains("which rewrites it, was not found"), "{alone}");
}

#[test]
fn the_cache_is_private_and_keyed_by_content() {
    let project = project();
    assert_found(&shell(&project, "$HEAPWARD run -- ./stray"));
    let [image] = &images(&project)[..] else { panic!("expected one image") };
    let mode = |path: &std::path::Path| path.metadata().unwrap().mode() & 0o777;
    assert_eq!((mode(image), mode(image.parent().unwrap())), (0o600, 0o700));
    let inode = image.metadata().unwrap().ino();
    assert_found(&shell(&project, "cp stray copy && $HEAPWARD run -- ./copy"));
    assert_eq!((images(&project).len(), image.metadata().unwrap().ino()), (1, inode));

    // The same file with other contents.
    project.build("other.c", &STRAY.replace(", 5));", ", 4));"), &[]);
    let rebuilt = shell(&project, "cat other > stray && $HEAPWARD run -- ./stray");
    assert!(rebuilt.status.success() && rebuilt.stderr.is_empty(), "{rebuilt}");
    assert_eq!(images(&project).len(), 2);
}

#[test]
fn an_image_that_is_cut_short_gone_or_open_to_others_is_made_again() {
    let project = project();
    assert_found(&shell(&project, "$HEAPWARD run -- ./stray"));
    let image = images(&project).remove(0);
    let whole = fs::read(&image).unwrap();
    let harms: [&dyn Fn(); 3] =
        [&|| fs::write(&image, &whole[..whole.len() / 2]).unwrap(), &|| fs::remove_file(&image).unwrap(), &|| {
            fs::set_permissions(&image, Permissions::from_mode(0o666)).unwrap()
        }];
    for harm in harms {
        harm();
        assert_found(&shell(&project, "$HEAPWARD run -- ./stray"));
        assert_eq!((fs::read(&image).unwrap(), image.metadata().unwrap().mode() & 0o777), (whole.clone(), 0o600));
    }
}

#[test]
fn the_programs_umask_does_not_lock_us_out_of_an_image() {
    let project = project();
    assert_found(&shell(&project, "$HEAPWARD run -- sh -c 'umask 477; exec ./stray'"));
    assert_eq!(images(&project)[0].metadata().unwrap().mode() & 0o777, 0o600);
}

#[test]
fn probes_need_no_cache_and_no_standard_descriptors() {
    let project = project();
    assert_found(&shell(&project, "$HEAPWARD run -- sh -c 'rm -r cache/heapward/probes; exec ./stray <&- >&- 2>&-'"));
    assert!(!project.path("cache/heapward/probes").exists());
}

#[test]
fn a_debuggers_breakpoints_work() {
    let project = project();
    let steps = "-ex 'break main' -ex run -ex 'break peek' -ex continue -ex continue";
    let outcome = shell(&project, &format!("$HEAPWARD run --skip='*gdb' -- gdb -batch -nx {steps} ./stray"));
    assert!(outcome.stdout.contains("Breakpoint 2, peek") && outcome.stdout.contains("exited normally"), "{outcome}");
    assert!(outcome.stderr.contains("stray: a debugger is attached"), "{outcome}");
}

#[test]
fn the_debug_command_stops_at_a_probe_and_later_breakpoints_work() {
    let project = project();
    let outcome = shell(&project, "$HEAPWARD debug --batch --ex='print at' --ex='break 8' --ex=continue ./stray");
    assert!(outcome.stdout.contains("stopped at heap-overflow") && outcome.stdout.contains("$1 = 5"), "{outcome}");
    assert!(outcome.stdout.contains("Breakpoint 2, main"), "{outcome}");
    let stepped = shell(&project, "$HEAPWARD debug --batch --no-run --ex='break peek' --ex=run --ex=next ./stray");
    assert!(stepped.stdout.contains("Breakpoint 2, peek") && stepped.stdout.contains("main ("), "{stepped}");
}

/// The last stop shows what a core file would.
#[test]
fn a_process_that_dies_in_a_copy_shows_the_programs_frames() {
    let project = project();
    for (argument, stops) in [("", "-ex run"), ("null", "-ex run -ex continue -ex continue")] {
        let preload =
            format!("env LD_PRELOAD={} HEAPWARD_OPTIONS=probes=own:probes_in_debugger=1", library_path().display());
        let steps = format!("-ex 'set exec-wrapper {preload}' {stops} -ex backtrace");
        let outcome = shell(&project, &format!("gdb -batch -nx {steps} --args ./stray {argument}"));
        let frames: Vec<_> = outcome.stdout.lines().filter(|line| line.starts_with('#')).collect();
        let [.., peek, main] = frames[..] else { panic!("{outcome}") };
        assert!(peek.ends_with("stray.c:3") && main.ends_with("stray.c:7"), "{outcome}");
    }
}

fn assert_native_with_all_probed(project: &Project, module: &str, words: &[&str]) {
    let native = project.inside(command(words[0])).args(&words[1..]).run();
    assert!(native.status.success() && !native.stdout.is_empty(), "{native}");
    let (outcome, json) = project.check(&[&["--probes=all", "--all", "--leaks=0", "--"], words].concat());
    assert!(outcome.status.success() && outcome.stdout == native.stdout, "{outcome}");
    let index = modules(&json).iter().position(|name| name.starts_with(module)).expect(module);
    let count = |name: &str| json["probes"][index][name].as_f64().unwrap();
    assert!(count("probed_accesses") > 0.99 * count("accesses"), "{}", json["probes"][index]);
}

#[test]
fn gdb_throws_and_catches_with_all_probed() {
    let steps = ["gdb", "-batch", "-nx", "-ex", "print nothing", "-ex", "list peek", "-ex", "ptype peek", "./stray"];
    assert_native_with_all_probed(&project(), "gdb", &steps);
}

#[test]
fn openssl_gives_the_same_bytes_with_all_probed() {
    let script = "for cipher in aes-256-ctr aes-128-cbc chacha20; do \
        openssl enc -$cipher -pbkdf2 -nosalt -k key -in /usr/bin/openssl | openssl dgst -sha512; done; \
        openssl genrsa 1024 | openssl rsa -check -noout";
    assert_native_with_all_probed(&Project::new(), "libcrypto", &["sh", "-c", script]);
}

#[test]
fn node_compiles_and_collects_with_all_probed() {
    let script = "let all = []; for (let i = 0; i < 300000; i++) all[i % 5000] = JSON.stringify({i, r: /a+/.test('ba' + i)});\
        console.log(require('zlib').gzipSync(all.join()).length)";
    let has_library = command("sh").args(["-c", "ldd $(command -v node) | grep -q libnode"]).run().status.success();
    assert_native_with_all_probed(
        &Project::new(),
        if has_library { "libnode" } else { "node" },
        &["node", "-e", script],
    );
}

#[test]
fn a_jvm_compiles_collects_and_faults_with_all_probed() {
    let project = Project::new();
    let source = "public class Main { public static void main(String[] words) { long sum = 0; String[] all = new String[999];\
        for (int i = 0; i < 500000; i++) { try { sum += all[i % 999].length(); } catch (NullPointerException e) { sum++; }\
        all[i % 999] = i % 7 == 0 ? null : \"n\" + i; } System.gc(); System.out.println(sum); } }";
    project.write("Main.java", source);
    assert_native_with_all_probed(&project, "libjvm", &["java", "Main.java"]);
}
