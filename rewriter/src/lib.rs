//! Makes the image of a module: a copy of its code in which each load and store first looks for one
//! byte. `docs/probes.md` explains the scheme. A module uses only earlier ones.
//!
//! What the file says:
//! - [`elf`]: its segments
//! - [`unwind`]: its functions and landing pads
//!
//! What the code does:
//! - [`access`]: the memory that an instruction touches
//! - [`survey`]: what is known of the whole module
//! - [`operands`]: what each kind of instruction writes
//! - [`function`]: a decoded function and its edges
//! - [`jumps`]: whether all targets of a function's indirect jumps can be known
//! - [`flow`]: where flags are live, and which registers cannot point to the heap
//! - [`references`]: the addresses that the instructions name
//! - [`suspects`]: which functions to leave alone
//! - [`entries`]: every way into each function
//!
//! What becomes of it:
//! - [`planner`]: where there is room for jumps
//! - [`springboards`]: where the original jumps to the copy
//! - [`probes`]: which accesses share a probe, and its code
//! - [`output`]: the image as it grows
//! - [`copy`]: writes a function's copy and patches

#![forbid(unsafe_code)]

mod access;
mod copy;
mod elf;
mod entries;
mod flow;
mod function;
mod jumps;
mod operands;
mod output;
mod planner;
mod probes;
mod references;
mod springboards;
mod survey;
mod suspects;
mod unwind;

use function::{Decoder, Function};
use heapward_wire::probes::Recipe;
use heapward_wire::probes::coverage::Obstacle;
pub use output::Bytes;
use output::Output;

/// Any bytes will do as input. The image of a file that cannot be probed only says why.
pub fn rewrite(file: &[u8], recipe: Recipe) -> Bytes {
    try_rewrite(file, recipe).unwrap_or_else(output::refusal)
}

fn try_rewrite(file: &[u8], recipe: Recipe) -> Result<Bytes, Obstacle> {
    let module = elf::Module::parse(file)?;
    let mut decoder = Decoder::new();
    let survey = entries::survey(&module, &mut decoder)?;
    let mut output = Output::new(&module);
    output.coverage.unknown_bytes = survey.unknown_bytes;
    for extent in &survey.functions {
        let mut function: Function = decoder.function(&module, extent.range.clone());
        flow::drop_accesses_outside_heap(&mut function, &survey);
        let accesses = function.steps.iter().filter(|step| step.touch.is_some()).count() as u32;
        let plan = (!extent.is_left_alone).then(|| springboards::plan(&function, &survey, &module)).flatten();
        output.coverage.functions += 1;
        output.coverage.accesses += accesses + function.unknown_accesses;
        match plan {
            Some(plan) => {
                let live_flags = flow::live_flags(&function, &survey, &module);
                let probes = probes::place(&function, &plan, &live_flags, recipe);
                copy::write(&mut output, &module, &function, &plan, &probes, accesses - plan.missed.len() as u32);
            }
            None => output.coverage.unprobed_functions += u32::from(accesses != 0),
        }
        output.check_size()?;
    }
    output.finish()
}
