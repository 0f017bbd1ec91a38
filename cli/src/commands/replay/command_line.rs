//! The command line of `heapward replay`, and the designs and allocators that it names.

use crate::flags::{self, flag, path};
use crate::launch::allocators::{self, Allocator, WELL_KNOWN};
use crate::launch::library;
use anyhow::{Context, Result, bail};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use heapward_replay::designs::{Policy, SELECTION};
use heapward_replay::run::Candidate;
use heapward_replay::vm::Machine;
use heapward_wire::options::Syntax;
use std::path::PathBuf;

const AFTER_HELP: &str = "\
Designs: implicit, explicit, segregated-fits, simple-segregated, size-tree, buddy, slab.
Choices follow the name, where they apply, as in --policy=explicit,fit=best,order=address:
  fit=first|next|best   order=lifo|address   coalesce=immediate|deferred|none
  footers=all|free      align=8|16           realloc=in-place|move
With neither --policy nor --allocator, a selection of designs and every installed allocator are run.

--vm takes changes to this machine, as in --vm=frames=256,replacement=clock:
  frames=1024  replacement=lru (or optimal, fifo, random, clock)  page=4K
  tlb=64  tlb-ways=4  cache=32K  cache-ways=8  line=64

Exit status: 23 if an allocator broke a rule or crashed, 125 if the trace cannot be read, else 0.";

pub fn command() -> Command {
    let size = |text: &str| {
        Syntax::Size.parse(text).filter(|&size| size >= 1 << 16).ok_or("expected a size of at least 64K, such as 512M")
    };
    let machine = |text: &str| text.parse::<Machine>().map_err(|error| format!("{error:#}"));
    Command::new("replay")
        .about("Replay a recording or a malloc lab trace on real allocators and on the classic designs")
        .after_help(AFTER_HELP)
        .args([
            flag("policy", "DESIGN", "A design to run, with its choices").action(ArgAction::Append),
            flag(
                "allocator",
                "NAME|PATH",
                "A real allocator to run: heapward, glibc, one that is installed, or [NAME=]PATH",
            )
            .action(ArgAction::Append),
            flag("vm", "MACHINE", "Model what each placement costs in virtual memory")
                .num_args(0..=1)
                .require_equals(true)
                .default_missing_value("")
                .value_parser(machine),
            path("json", "Write the results as JSON"),
            path("html", "Write the results as a page"),
            path("rep", "Write the trace as malloc lab text; by itself, this replays nothing"),
            flag("process", "PID", "Take only this process of the recording").value_parser(value_parser!(u32)),
            flags::seconds(
                "time-limit",
                "Processor time for each pass of each design [default: 10, and 2 more per million requests]",
            ),
            flag("max-heap", "SIZE", "The largest heap [default: half of this machine's memory]").value_parser(size),
            Arg::new("FILE").help("A recording, or .rep text").required(true).value_parser(value_parser!(PathBuf)),
        ])
}

fn is_real(name: &str) -> bool {
    ["heapward", "glibc"].contains(&name) || WELL_KNOWN.iter().any(|known| known.0 == name)
}

fn real(name: &str) -> Result<Box<dyn Candidate>> {
    Ok(Box::new(match name {
        "heapward" => Allocator { name: name.into(), library: library::find()? },
        "glibc" => Allocator::glibc(),
        _ if is_real(name) => {
            let found = allocators::installed().into_iter().find(|allocator| allocator.name == name);
            found.with_context(|| format!("{name} is not installed; give its path with --allocator"))?
        }
        _ if name.contains(['/', '.', '=']) => Allocator::given(name)?,
        _ => bail!(
            "no allocator is called `{name}`; give heapward, glibc, {} or a path",
            WELL_KNOWN.map(|known| known.0).join(", ")
        ),
    }))
}

fn design(text: &str) -> Result<Box<dyn Candidate>> {
    if is_real(text) {
        return real(text);
    }
    Ok(Box::new(text.parse::<Policy>().with_context(|| format!("--policy={text}"))?))
}

pub fn candidates(matches: &ArgMatches) -> Result<Vec<Box<dyn Candidate>>> {
    let [reals, designs] = ["allocator", "policy"].map(|name| flags::values::<String>(matches, name));
    if !reals.is_empty() || !designs.is_empty() {
        return reals.iter().map(|name| real(name)).chain(designs.iter().map(|text| design(text))).collect();
    }
    if matches.contains_id("rep") && !["json", "html", "vm"].iter().any(|name| matches.contains_id(name)) {
        return Ok(Vec::new());
    }
    let installed = allocators::installed().into_iter().map(|allocator| Ok(Box::new(allocator) as _));
    ["heapward", "glibc"].map(real).into_iter().chain(installed).chain(SELECTION.map(design)).collect()
}
