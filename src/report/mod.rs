//! Findings out: records for the command, or text.
//!
//! Everything here may be called from a signal handler, on a small stack, and while other threads
//! are stopped. It takes no lock but its own, and leaves `errno` alone.

mod answer;
mod debugger;
mod destination;
mod encode;
mod initial_state;
mod journal;
mod launch;
pub mod muted;
mod other_allocators;
mod renderer;
mod repeats;
mod reporter;
mod reporter_lock;
mod unsymbolized;

use crate::stack::StackId;
use crate::sys::process::files::Path;
use crate::sys::{options, signal};
pub use answer::answer;
use core::fmt;
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
pub use destination::{is_copy_of_stderr, keep_stderr};
use heapward_wire::finding::{BlockInfo, Problem, ScanSummary, Unchecked};
use heapward_wire::options::{Mode, OnError, settings};
use heapward_wire::probes::coverage::ProbedModule;
use heapward_wire::record::{Descriptor, PackedStack, Record};
use heapward_wire::rerun::{Occasion, Visit};
use heapward_wire::system::is_system;
pub use launch::{Attempt, launch, wants_launches};
pub use reporter_lock::{hold, release};

const LIBRARY_NAME: &[u8] = b"libheapward";

static ERROR_COUNT: AtomicUsize = AtomicUsize::new(0);

/// Where and by whom something was done to a block.
#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub stack: StackId,
    /// 0 if it is not known.
    pub thread: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Finding<'a> {
    pub problem: Problem<'a>,
    pub block: Option<BlockInfo>,
    pub detected: Option<Event>,
    pub allocated: Option<Event>,
    pub freed: Option<Event>,
    /// For indirect leaks and cycles: the allocation stack of the head that holds them.
    pub held_by: Option<StackId>,
}

impl<'a> Finding<'a> {
    pub fn new(problem: Problem<'a>) -> Self {
        Self { problem, block: None, detected: None, allocated: None, freed: None, held_by: None }
    }
}

/// Opens the record file, if the command asked for one, and complains of bad options.
pub fn start() {
    let options = options::get();
    let are_valid = options::text().is_some_and(|text| settings(text).all(|setting| setting.is_ok()));
    if options.mode == Mode::Fast && options.records.is_empty() && options.log.is_empty() && are_valid {
        initial_state::get();
    } else {
        reporter_lock::with(|_| ());
        other_allocators::make_way_for_sanitizer();
    }
}

pub fn after_fork_in_child() {
    if reporter_lock::was_entered() {
        reporter_lock::with(|reporter| reporter.after_fork_in_child());
    }
}

/// A memory error. It ends the process unless `on_error=continue`.
#[cold]
pub fn error(finding: &Finding) {
    match options::get().on_error {
        OnError::Abort if !muted::covers(finding) => fatal(finding),
        _ => warning(finding),
    }
}

/// A memory error after which nothing is safe. The program's handler for SIGABRT does not run: it
/// might use the damaged heap, or turn the failure into a success.
#[cold]
pub fn fatal(finding: &Finding) -> ! {
    record(finding);
    dying_of_error();
    flush();
    signal::die_of(libc::SIGABRT)
}

/// Tells the command that an error which it has been told of ends the process.
#[cold]
pub fn dying_of_error() {
    reporter_lock::with(|reporter| reporter.file()?.append(&Record::Fatal));
}

/// A finding that leaves memory intact. A repeat of anything but a leak is only counted.
#[cold]
pub fn warning(finding: &Finding) {
    if !muted::covers(finding) {
        record(finding);
    }
}

/// How many findings this process has had, with their repeats.
pub fn error_count() -> usize {
    ERROR_COUNT.load(Relaxed)
}

fn record(finding: &Finding) {
    ERROR_COUNT.fetch_add(finding.problem.fails_the_run().into(), Relaxed);
    reporter_lock::with(|reporter| match (answer::in_progress(reporter), finding.problem) {
        (Some(answer), Problem::Leak { .. }) => _ = finding.append_to(answer),
        _ => reporter.finding(finding),
    });
}

/// One line that is no finding.
#[cold]
pub fn notice(text: fmt::Arguments) {
    reporter_lock::with(|reporter| reporter.notice(text));
}

/// Tells the command, if there is one, what happened at `stack`.
#[cold]
pub fn visit(occasion: Occasion, stack: StackId) {
    reporter_lock::with(|reporter| {
        let file = reporter.file()?;
        let locations = encode::locate_stack(stack, file);
        let stack = PackedStack { thread: 0, packed: locations.as_flattened() };
        file.append(&Record::Visit(Visit { occasion, stack }))
    });
}

/// One that is open at exit, with the function that opened it and who called that.
pub fn descriptor(descriptor: Descriptor, opened: Option<(&str, StackId)>) {
    reporter_lock::with(|reporter| {
        let journal = reporter.listing()?;
        let located = opened.map(|(call, stack)| (call, encode::locate_stack(stack, journal)));
        let opened = located.as_ref().map(|(call, at)| (*call, PackedStack { thread: 0, packed: at.as_flattened() }));
        journal.append(&Record::Descriptor(Descriptor { opened, ..descriptor }))
    });
}

pub fn descriptors_done(open: u32, standard: u32) {
    reporter_lock::with(|reporter| reporter.listing()?.append(&Record::DescriptorsDone { open, standard }));
}

/// Says how much of a module has probes. Preloaded by hand, only a gap in the user's is worth a line.
#[cold]
pub fn probed(module: ProbedModule) {
    reporter_lock::with(|reporter| match (reporter.file(), module.shortfall()) {
        (Some(file), _) => _ = file.append(&Record::Probes(module)),
        (None, Some(shortfall)) if !is_system(module.path) => reporter.notice(format_args!("{shortfall}")),
        (None, _) => {}
    });
}

/// The `heapward` command, if there is one that may be run.
pub fn command() -> Option<Path> {
    reporter_lock::with(|reporter| reporter.renderer.find())?
}

/// The program's own leak suppressions, in LeakSanitizer's syntax, for every later scan.
pub fn suppressions(text: &'static [u8]) {
    reporter_lock::with(|reporter| reporter.suppressions = text);
}

/// Closes a scan that ran. Preloaded by hand, its leaks are printed now.
pub fn scan_done(summary: ScanSummary) {
    reporter_lock::with(|reporter| match answer::in_progress(reporter) {
        Some(answer) => reporter.close_scan(answer, summary),
        None => reporter.scan_done(summary),
    });
}

pub fn not_checked(why: Unchecked) {
    reporter_lock::with(|reporter| match answer::in_progress(reporter) {
        Some(answer) => _ = answer.append(&Record::NotChecked(why)),
        None => reporter.not_checked(why),
    });
}

pub fn has_findings() -> bool {
    reporter_lock::with(|reporter| reporter.has_findings()) != Some(false)
}

/// Prints what is left to say. Call it last.
pub fn flush() {
    reporter_lock::with(|reporter| reporter.flush());
}

/// Visits the memory that reporting has mapped, none of which is the program's.
pub fn own_mappings(visit: impl FnMut(Range<usize>)) {
    let mappings = reporter_lock::with(|reporter| reporter.mappings());
    mappings.into_iter().flatten().flatten().for_each(visit);
}
