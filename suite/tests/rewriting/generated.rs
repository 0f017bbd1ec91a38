//! Generated functions leave the same registers, flags and memory with probes as without.

use crate::command_support::Project;
use crate::generator::Generator;
use crate::{assert_same_results, faulting_functions, forms, number, probed, seeds, source};
use heapward_suite::compile;

const FAMILIES: usize = 30;

fn build(text: String, is_fixed: bool) -> Project {
    let project = Project::new();
    project.write("functions.s", text);
    let (functions, level) = (project.path("functions.s"), format!("-DLEVEL={}", forms::level()));
    let position = if is_fixed { "-no-pie" } else { "-pie" };
    let flags = [functions.to_str().unwrap(), &level, position, "-g0"];
    compile(&source("harness.c"), &project.path("program"), &flags).unwrap();
    project
}

#[test]
fn functions_do_the_same_with_probes_however_often_they_are_interrupted() {
    for seed in seeds(4) {
        let is_fixed = seed % 2 == 1;
        let project = build(Generator::new(seed, is_fixed).families(FAMILIES), is_fixed);
        for mode in ["plain", "timer", "switch"] {
            let case = format!("HEAPWARD_TEST_SEEDS={seed}, {mode}");
            let coverage = assert_same_results(&project, &[mode], &case);
            let (accesses, with_probes) = (number(&coverage, "accesses"), number(&coverage, "probed_accesses"));
            assert_eq!(number(&coverage, "unprobed_functions"), 0, "{case}: {coverage}");
            // A few between dense calls have no room for a jump.
            assert!(accesses > 20 * FAMILIES as u64 && with_probes * 100 >= accesses * 97, "{case}: {coverage}");
        }
    }
}

#[test]
fn each_form_is_caught_when_only_its_last_byte_strays() {
    for seed in seeds(3) {
        let project = build(Generator::new(seed, false).strays(), false);
        let (outcome, json, _) = probed(&project, &["--on-error=continue", "./program", "stray"]);
        let found = faulting_functions(&json);
        let is_missed = |(number, _): &(usize, forms::Form)| !found.contains(&format!("stray{number}").as_str());
        let missed: Vec<_> = forms::all().into_iter().enumerate().filter(is_missed).map(|it| it.1.text).collect();
        assert!(missed.is_empty(), "HEAPWARD_TEST_SEEDS={seed}: missed {missed:#?}\n{outcome}");
    }
}
