//! Damaged and strange files get a sound image, or none and a note.

use crate::command_support::Project;
use crate::soundness::{self, field, headers};
use crate::{assert_same_results, number, probed, seeds, source};
use heapward_suite::compile;
use heapward_wire::probes::Recipe;
use std::fs;

const PT_LOAD: u64 = 1;
const PT_GNU_EH_FRAME: u64 = 0x6474_e550;

/// An offset, a length and a value.
type Change = (u64, usize, u64);

fn build(project: &Project, name: &str, flags: &[&str]) -> Vec<u8> {
    compile(&source(name), &project.path("program"), &[flags, &["-s", "-g0"]].concat()).unwrap();
    fs::read(project.path("program")).unwrap()
}

fn set(file: &mut [u8], offset: u64, len: usize, value: u64) {
    file[offset as usize..][..len].copy_from_slice(&value.to_le_bytes()[..len]);
}

fn has_probes(file: &[u8]) -> bool {
    soundness::check(file, &heapward_rewriter::rewrite(file, Recipe::parse("f7").unwrap()))
}

#[test]
fn any_change_to_a_file_leaves_its_image_sound() {
    let project = Project::new();
    let packed = "-Wl,-z,noseparate-code";
    let files =
        [build(&project, "jumps.c", &[packed, "-fno-pie", "-no-pie"]), build(&project, "throws.cpp", &[packed])];
    let (mut with_probes, mut without) = (0, 0);
    for seed in seeds(4) {
        let mut rng = fastrand::Rng::with_seed(seed);
        for round in 0..400 {
            let mut file = files[round % 2].clone();
            for _ in 0..1 << rng.u8(..8) {
                let (len, end) = (1 << rng.u8(..4), if rng.u8(..16) == 0 { 800 } else { file.len() });
                let offset = (rng.usize(..end - 8) & !(len - 1)) as u64;
                let near = field(&file, offset, len).wrapping_add_signed(rng.i64(-16..16));
                let value = [rng.u64(..), near, near, 0, u64::MAX, u64::MAX >> 1, i32::MAX as u64][rng.usize(..7)];
                set(&mut file, offset, len, value);
            }
            file.truncate(if round % 50 == 0 { rng.usize(..file.len()) } else { usize::MAX });
            match std::panic::catch_unwind(|| has_probes(&file)) {
                Ok(true) => with_probes += 1,
                Ok(false) => without += 1,
                Err(_) => panic!("HEAPWARD_TEST_SEEDS={seed}, round {round}"),
            }
        }
    }
    assert!(with_probes > without && without > 0, "{with_probes} with probes, and {without} without");
}

#[test]
fn the_images_of_real_libraries_are_sound() {
    for name in ["libstdc++.so.6", "libm.so.6", "libgcc_s.so.1"] {
        assert!(has_probes(&fs::read(heapward_suite::system_library(name)).unwrap()), "{name}");
    }
}

#[test]
fn a_damaged_program_that_still_loads_runs_with_a_note() {
    let project = Project::new();
    let whole = build(&project, "jumps.c", &[]);
    let (loads, unwinding) = (headers(&whole, PT_LOAD).collect::<Vec<_>>(), headers(&whole, PT_GNU_EH_FRAME).next());
    let (header, overlap) = (unwinding.unwrap(), field(&whole, loads[1] + 16, 8) + 16);
    let table = field(&whole, header + 8, 8);
    let frames = table + 4 + field(&whole, table + 4, 4);
    let cases: [(&[Change], &str); 5] = [
        // The kernel reads neither the byte order nor the class.
        (&[(5, 1, 2)], "damaged"),
        (&[(4, 1, 1)], "damaged"),
        (&[(loads[0] + 32, 8, overlap), (loads[0] + 40, 8, overlap)], "damaged"),
        (&[(frames, 4, 0x7fff_fff0)], "no unwind tables"),
        (&[(header, 4, 0), (40, 8, u64::MAX - 7)], "no unwind tables"),
    ];
    for (changes, reason) in cases {
        let mut file = whole.clone();
        changes.iter().for_each(|&(offset, len, value)| set(&mut file, offset, len, value));
        project.write("program", file);
        let coverage = assert_same_results(&project, &[], &format!("{changes:x?}"));
        assert!(coverage["reason"].as_str().is_some_and(|it| it.contains(reason)), "{changes:x?}: {coverage}");
        assert_eq!(number(&coverage, "probed_accesses"), 0);
        let outcome = probed(&project, &["./program"]).0;
        assert!(outcome.stderr.contains(reason), "{changes:x?}: {outcome}");
    }
}
