#![no_main]

#[path = "../../suite/tests/rewriting/soundness.rs"]
mod soundness;

use heapward_wire::probes::Recipe;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    soundness::check(file, &heapward_rewriter::rewrite(file, Recipe::parse("f7").unwrap()));
});
