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
//! - [`requests`]: Valgrind's client requests
//! - [`points`]: which bytes a probe compares
//! - [`probes`]: which accesses share a probe, and its code
//! - [`uses`]: the probes of `heapward uninit`, which take the place of those
//! - [`output`]: the image as it grows
//! - [`copy`]: writes a function's copy and patches
//! - [`parallel`]: spreads the functions over threads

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
mod parallel;
mod planner;
mod points;
mod probes;
mod references;
mod requests;
mod springboards;
mod survey;
mod suspects;
mod unwind;
mod uses;

use function::{Decoder, Function};
use heapward_wire::probes::Recipe;
use heapward_wire::probes::coverage::Obstacle;
pub use output::Bytes;
use output::Output;
use survey::{Extent, Survey};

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
    let markers = requests::find(&module);
    let mut rest = &markers[..];
    let work = |decoder: &mut Decoder, extent: &Extent| prepare(&module, &survey, decoder, extent, &markers, recipe);
    parallel::map_in_order(&survey.functions, Decoder::new, work, |Prepared { function, accesses, plan, probes }| {
        let [in_gap, inside] = [function.range.start, function.range.end]
            .map(|end| rest.split_off(..rest.partition_point(|&marker| marker < end)).unwrap_or_default());
        copy_markers(&mut output, &module, &mut decoder, in_gap, recipe);
        output.coverage.functions += 1;
        output.coverage.accesses += accesses + function.unknown_accesses;
        match plan {
            Some(plan) => {
                copy::write(&mut output, &module, &function, &plan, &probes, accesses - plan.missed.len() as u32);
            }
            None => {
                output.coverage.unprobed_functions += u32::from(accesses != 0);
                copy_markers(&mut output, &module, &mut decoder, inside, recipe);
            }
        }
        output.check_size()
    })?;
    copy_markers(&mut output, &module, &mut decoder, rest, recipe);
    output.finish()
}

/// All that can be worked out for a function before its place in the image is known.
struct Prepared {
    function: Function,
    accesses: u32,
    /// `None` if it is left alone.
    plan: Option<springboards::Plan>,
    probes: probes::Probes,
}

fn prepare(
    module: &elf::Module,
    survey: &Survey,
    decoder: &mut Decoder,
    extent: &Extent,
    markers: &[u64],
    recipe: Recipe,
) -> Prepared {
    let mut function = decoder.function(module, extent.range.clone());
    let [first, end] =
        [extent.range.start, extent.range.end].map(|end| markers.partition_point(|&marker| marker < end));
    requests::mark(&mut function, &markers[first..end], module);
    let mut probes = probes::Probes::default();
    match recipe {
        Recipe::Bounds { .. } => flow::drop_accesses_outside_heap(&mut function, survey),
        Recipe::Uses => probes = uses::place(&mut function, survey, module, decoder),
    }
    let accesses = function.steps.iter().filter(|step| step.touch.is_some()).count() as u32;
    let plan = (!extent.is_left_alone).then(|| springboards::plan(&function, survey, module)).flatten();
    let plan = plan.filter(|plan| !plan.missed.iter().any(|&step| requests::is_request(&function.steps[step])));
    if let (Some(plan), Recipe::Bounds { byte }, 1..) = (&plan, recipe, accesses) {
        let live_flags = flow::live_flags(&function, survey, module);
        probes = probes::place(&function, plan, &live_flags, &points::follow_lower_accesses(&function, survey), byte);
    }
    Prepared { function, accesses, plan, probes }
}

/// A request must be heard even where the code around it is left alone.
fn copy_markers(output: &mut Output, module: &elf::Module, decoder: &mut Decoder, markers: &[u64], recipe: Recipe) {
    let Recipe::Bounds { byte } = recipe else { return };
    for &marker in markers {
        let mut function = decoder.function(module, requests::extent(marker));
        requests::mark(&mut function, &[marker], module);
        let plan = requests::plan_alone(&function);
        let probes = probes::place(&function, &plan, &vec![true; function.steps.len()], &[], byte);
        copy::write(output, module, &function, &plan, &probes, 0);
    }
}
