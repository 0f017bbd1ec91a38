//! A jump to a place that the rewriter did not foresee would land in overwritten bytes, so programs
//! that jump in every way are built in every way.

use crate::command_support::Project;
use crate::{assert_same_results, number, source};
use heapward_suite::{Run, command};
use std::fs;

const LEVELS: [&str; 5] = ["-O0", "-O1", "-O2", "-O3", "-Os"];

/// Stands among the flags for taking the section headers out afterwards.
const NO_SECTIONS: &str = "no-sections";

const COMMON: [&str; 12] = [
    "",
    "-fno-pie -no-pie",
    "-flto -s",
    "-fuse-ld=lld",
    "-fuse-ld=lld -fno-pie -no-pie -Wl,--icf=all -ffunction-sections",
    "-fcf-protection=full -fno-plt",
    "-fpatchable-function-entry=7,2",
    "-mcmodel=large -fno-pie -no-pie",
    "-mcmodel=large",
    "-mcmodel=large -fno-pie -pie -Wl,-z,notext",
    "-Wl,-z,noseparate-code -fno-omit-frame-pointer -fstack-protector-all",
    NO_SECTIONS,
];
const GCC: [&str; 4] = [
    "-mindirect-branch=thunk -mfunction-return=thunk -fcf-protection=none",
    "-fsplit-stack",
    "-fnon-call-exceptions -freorder-blocks-and-partition -funroll-loops",
    // Its unwind tables are wrong, so exceptions do not work.
    "-mindirect-branch=thunk-inline -fjump-tables -fcf-protection=none",
];
const CLANG: [&str; 2] = ["-mretpoline", "-fsplit-stack -fuse-ld=gold"];

/// Each set of flags gets one level, or with `HEAPWARD_TEST_ALL_LEVELS` all.
fn check_all(compiler: &str, name: &str, variants: &[&str], left_alone: u64) {
    let wants_all = std::env::var_os("HEAPWARD_TEST_ALL_LEVELS").is_some();
    let mut shortfalls = Vec::new();
    for (index, flags) in variants.iter().enumerate() {
        let usual = LEVELS[(index + 2) % LEVELS.len()];
        for level in LEVELS.into_iter().filter(|&level| level == usual || wants_all) {
            shortfalls.extend(check(compiler, name, &format!("{level} -w {flags}"), left_alone));
        }
    }
    assert!(shortfalls.is_empty(), "{}", shortfalls.join("\n"));
}

/// Says so if more than `left_alone` functions, or any accesses of the others, have no probes.
fn check(compiler: &str, name: &str, flags: &str, left_alone: u64) -> Option<String> {
    let (project, case) = (Project::new(), format!("{compiler} {flags} {name}"));
    let words = flags.split_whitespace().filter(|&word| word != NO_SECTIONS);
    let built = project.inside(command(compiler)).args(words).arg(source(name)).args(["-o", "program"]).run();
    assert!(built.status.success(), "{case}: {built}");
    if flags.contains(NO_SECTIONS) {
        let mut file = fs::read(project.path("program")).unwrap();
        file[40..48].fill(0);
        file[60..64].fill(0);
        project.write("program", file);
    }
    let coverage = assert_same_results(&project, &[], &case);
    let [accesses, probed, unprobed] =
        ["accesses", "probed_accesses", "unprobed_functions"].map(|name| number(&coverage, name));
    let is_covered = match unprobed {
        // Relocated code is not what its file has, and the tables of the large model are not understood.
        _ if flags.contains("notext") || flags.ends_with("-mcmodel=large") => accesses != 0,
        0 => probed != 0 && accesses - probed <= accesses / 100,
        _ => unprobed <= left_alone && probed * 2 > accesses,
    };
    (!is_covered).then(|| format!("{case}: {coverage}"))
}

/// Two functions of `jumps.c` count from a label.
#[test]
fn c_from_gcc() {
    check_all("gcc", "jumps.c", &[&COMMON[..], &GCC].concat(), 2);
}

#[test]
fn c_from_clang() {
    check_all("clang", "jumps.c", &[&COMMON[..], &CLANG].concat(), 2);
}

#[test]
fn exceptions_from_gcc() {
    check_all(
        "g++",
        "throws.cpp",
        &[&COMMON[..6], &GCC[..3], &["-static-libstdc++ -static-libgcc", NO_SECTIONS]].concat(),
        0,
    );
}

#[test]
fn exceptions_from_clang() {
    check_all("clang++", "throws.cpp", &[&COMMON[..6], &CLANG[..1]].concat(), 0);
}

#[test]
fn fortran() {
    let variants = COMMON[..5].iter().map(|flags| format!("-std=legacy {flags}")).collect::<Vec<_>>();
    check_all("gfortran", "selects.f90", &variants.iter().map(String::as_str).collect::<Vec<_>>(), 0);
}

#[test]
fn rust() {
    for flags in ["-Copt-level=0", "-Copt-level=3 -Crelocation-model=static -Cstrip=symbols"] {
        assert_eq!(check("rustc", "matches.rs", &format!("--edition=2021 {flags}"), 0), None);
    }
}
