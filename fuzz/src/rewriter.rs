#![no_main]

#[path = "../../suite/tests/rewriting/soundness.rs"]
mod soundness;

use heapward_wire::probes::Recipe;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for recipe in [Recipe::Bounds { byte: 0xf7 }, Recipe::Uses] {
        soundness::check(file, &heapward_rewriter::rewrite(file, recipe));
    }
});
