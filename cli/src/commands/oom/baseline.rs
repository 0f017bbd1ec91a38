//! Which findings of a run are due to its failed allocation.

use crate::analysis::merge::source_position;
use crate::model::{Frame, Stack, is_system};
use crate::records::{Execution, Records};
use crate::rerun::sites::signature;
use crate::symbols::Symbols;
use heapward_wire::describe::Kind;
use heapward_wire::finding::ScanCause;
use heapward_wire::record::{Entry, PackedStack};
use heapward_wire::rerun::Occasion;
use std::collections::HashSet;
use std::rc::Rc;

/// What the run without failures showed.
#[derive(Default)]
pub struct Baseline<'a> {
    signatures: HashSet<u64>,
    pub has_findings: bool,
    /// The stacks from which `exit` was called.
    exits: HashSet<&'a [u8]>,
    /// Programs that ended with `_exit`.
    abrupt: HashSet<&'a [u8]>,
    /// Programs that had no leak scan, so that none of their leaks is known to be new.
    unscanned: HashSet<&'a [u8]>,
}

fn exit_stack<'a>(execution: &Execution<'a>) -> Option<PackedStack<'a>> {
    let exit = execution.visits.iter().find(|visit| visit.occasion == Occasion::Exited);
    exit.map(|visit| visit.stack)
}

fn last_scan(execution: &Execution) -> Option<ScanCause> {
    execution.scans.last().map(|scan| scan.cause)
}

impl<'a> Baseline<'a> {
    pub fn new(records: &Records<'a>) -> Self {
        let programs = |has: fn(Option<ScanCause>) -> bool| -> HashSet<_> {
            let executions = records.executions.iter().filter(|execution| has(last_scan(execution)));
            executions.map(|execution| execution.start.executable).collect()
        };
        let entries = || records.executions.iter().flat_map(|execution| &execution.entries).map(|(entry, _)| entry);
        Self {
            signatures: entries().map(|entry| signature(entry, records)).collect(),
            has_findings: entries().any(|entry| entry.problem.fails_the_run()),
            exits: records.executions.iter().filter_map(exit_stack).map(|stack| stack.packed).collect(),
            abrupt: programs(|scan| scan == Some(ScanCause::ImmediateExit)),
            unscanned: &programs(|scan| scan.is_none()) - &programs(|scan| scan.is_some()),
        }
    }

    pub fn is_new(&self, entry: &Entry, execution: &Execution, records: &Records) -> bool {
        let program = execution.start.executable;
        let gave_up = last_scan(execution) == Some(ScanCause::ImmediateExit) && !self.abrupt.contains(program);
        entry.problem.fails_the_run()
            && !self.signatures.contains(&signature(entry, records))
            && !(entry.kind() == Kind::Leak && (gave_up || self.unscanned.contains(program)))
    }

    /// A program that gives up with `exit` owes no `free` for what its callers hold, and the
    /// compiler may have dropped their pointers. Such a leak is real only if the block was
    /// allocated within the call that failed, and that call has returned.
    pub fn is_excused(
        &self,
        leak: &Entry,
        execution: &Execution,
        failed: &Stack,
        depth: usize,
        symbols: &mut Symbols,
    ) -> bool {
        if last_scan(execution) != Some(ScanCause::Exit) {
            return false;
        }
        let (Some(exit), Some(allocated)) = (exit_stack(execution), leak.held_by.or(leak.allocated)) else {
            return true;
        };
        if self.exits.contains(exit.packed) {
            return false;
        }
        let live = symbols.stack(exit);
        let is_whole = exit.locations().count() < depth
            || live.last().is_some_and(|frame| frame.function.as_deref() == Some("main"));
        let has_returned = |call: &Frame| {
            is_whole && !call.module.as_deref().is_none_or(is_system) && !live.iter().any(|frame| is_same(frame, call))
        };
        !common_call(&symbols.stack(allocated), failed).is_some_and(has_returned)
    }
}

fn is_same(first: &Frame, second: &Frame) -> bool {
    (source_position(first), first.column) == (source_position(second), second.column)
}

/// The innermost call within which both allocations were made. Either stack may be cut short.
fn common_call<'s>(first: &'s [Rc<Frame>], second: &[Rc<Frame>]) -> Option<&'s Frame> {
    let agree = |i: usize, j: usize| first[i..].iter().zip(&second[j..]).all(|(a, b)| is_same(a, b));
    let index = (1..first.len()).find(|&i| (1..second.len()).any(|j| agree(i, j)))?;
    Some(&first[index])
}
