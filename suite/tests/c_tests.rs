//! One test for each program in `c_tests/`.

use heapward_suite::program::Program;
use libtest_mimic::{Arguments, Trial};

fn main() -> anyhow::Result<()> {
    let trials = Program::all()?.into_iter().map(|program| {
        Trial::test(program.name.clone(), move || program.check().map_err(|error| format!("{error:#}").into()))
    });
    libtest_mimic::run(&Arguments::from_args(), trials.collect()).exit()
}
