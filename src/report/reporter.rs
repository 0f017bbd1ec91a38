//! This process's reporting state.

use super::debugger::Description;
use super::destination::{Destination, Printer};
use super::journal::{Journal, Position};
use super::renderer::Renderer;
use super::repeats::Repeats;
use super::{Finding, encode, other_allocators, unsymbolized};
use crate::sys::options;
use crate::sys::process::files::{Path, Text};
use crate::sys::process::{self, environment};
use core::fmt::{self, Write};
use core::ops::Range;
use heapward_wire::finding::{LeakClass, Problem, ScanSummary, Unchecked};
use heapward_wire::options::{Mode, Reachable, VARIABLE, settings};
use heapward_wire::record::{NOTHING_TO_RENDER, RENDERED, Record, Start};
use heapward_wire::text::Count;

pub struct Reporter {
    is_started: bool,
    /// The record file, or the findings that are yet to be printed.
    journal: Option<Journal>,
    repeats: Repeats,
    /// Errors that were not printed, since the last time that this was said.
    unprinted: u64,
    has_findings: bool,
    /// Whether the journal holds findings that are yet to be printed.
    has_pending: bool,
    /// The same for what is listed on request, and is no finding.
    has_listing: bool,
    pub suppressions: &'static [u8],
    executable: Path,
    arguments: Text<1024>,
    destination: Destination,
    pub renderer: Renderer,
}

impl Reporter {
    pub const fn new() -> Self {
        Self {
            is_started: false,
            journal: None,
            repeats: Repeats::new(),
            unprinted: 0,
            has_findings: false,
            has_pending: false,
            has_listing: false,
            suppressions: &[],
            executable: Path::new(),
            arguments: Text::new(),
            destination: Destination::new(),
            renderer: Renderer::new(),
        }
    }

    #[inline]
    pub fn start(&mut self) {
        if !self.is_started {
            self.is_started = true;
            self.start_once();
        }
    }

    #[cold]
    fn start_once(&mut self) {
        options::load();
        self.executable.read_link(c"/proc/self/exe");
        if self.executable.bytes().is_empty() {
            self.executable.push(environment::program());
        }
        for argument in environment::arguments() {
            self.arguments.push(argument).push(&[0]);
        }
        self.open_file(false);
        if self.journal.is_none() {
            self.destination.start();
            self.renderer.start();
        }
        let Some(text) = options::text() else {
            let longest = options::LONGEST_TEXT;
            return self.notice(format_args!("ignoring {VARIABLE}: it is longer than {longest} bytes"));
        };
        for complaint in settings(text).filter_map(Result::err) {
            self.notice(format_args!("{complaint}"));
        }
    }

    /// A child that cannot make a file goes on in its parent's.
    fn open_file(&mut self, forked: bool) {
        let directory = options::get().records;
        if directory.is_empty() {
            return;
        }
        let mut journal = Journal::in_directory(directory).or(self.journal.take());
        if let Some(journal) = &mut journal {
            journal.append(&self.start_record(forked));
            if !forked {
                other_allocators::malloc_owner(|name| _ = journal.append(&Record::MallocOwner(name)));
            }
        }
        self.journal = journal;
    }

    fn start_record(&self, forked: bool) -> Record<'_> {
        let options = options::get();
        Record::Start(Start {
            time: process::now(),
            executable: self.executable.bytes(),
            arguments: self.arguments.bytes(),
            forked,
            scans: options.leaks && options.mode != Mode::Fast,
        })
    }

    pub fn after_fork_in_child(&mut self) {
        self.journal.take_if(|journal| !journal.is_file());
        self.repeats = Repeats::new();
        (self.unprinted, self.has_findings, self.has_pending) = (0, false, false);
        self.has_listing = false;
        self.destination.after_fork_in_child();
        self.open_file(true);
    }

    pub fn file(&mut self) -> Option<&mut Journal> {
        self.journal.as_mut().filter(|journal| journal.is_file())
    }

    /// A journal in memory, which starts as a record file does.
    pub fn new_batch(&self) -> Option<Journal> {
        let mut journal = Journal::in_memory()?;
        journal.append(&self.start_record(false))?;
        Some(journal)
    }

    pub fn finding(&mut self, finding: &Finding) {
        if matches!(finding.problem, Problem::Leak { .. }) {
            self.record(finding);
            return;
        }
        let description = Description::of(finding);
        description.on_error();
        let key = finding.key();
        let earlier = self.repeats.find(key);
        if earlier.is_none() && !self.repeats.is_full() {
            let frame = self.record(finding);
            // Only a frame in a file is ever counted up.
            if let Some(frame) = frame.or(self.file().is_none().then_some(Position(0))) {
                self.repeats.insert(key, frame);
            }
            self.print_pending();
            return description.on_report();
        }
        match (self.file(), earlier) {
            (Some(file), Some(frame)) => file.count_again(frame),
            (Some(file), None) => file.count_dropped(),
            (None, _) => self.unprinted += 1,
        }
    }

    /// The journal, for records that are to be printed although they are no finding.
    pub fn listing(&mut self) -> Option<&mut Journal> {
        if self.journal.is_none() {
            self.journal = self.new_batch();
        }
        self.has_listing = true;
        self.journal.as_mut()
    }

    fn record(&mut self, finding: &Finding) -> Option<Position> {
        if matches!(finding.problem, Problem::Leak { class: LeakClass::Reachable, .. }) {
            self.has_findings |= options::get().reachable == Reachable::Fail;
            return finding.append_to(self.listing()?);
        }
        if self.journal.is_none() {
            self.journal = self.new_batch();
        }
        let frame = self.journal.as_mut().and_then(|journal| finding.append_to(journal));
        if finding.problem.fails_the_run() {
            match frame {
                _ if self.file().is_some() => self.has_findings = true,
                Some(_) => self.has_pending = true,
                None => {
                    self.has_findings = true;
                    self.print(|out| unsymbolized::print_sentence(&finding.outline(), out));
                }
            }
        }
        frame
    }

    pub fn close_scan(&self, journal: &mut Journal, summary: ScanSummary) {
        if !self.suppressions.is_empty() {
            journal.append(&Record::Suppressions(self.suppressions));
        }
        journal.append(&Record::ScanDone(summary));
    }

    pub fn scan_done(&mut self, summary: ScanSummary) {
        if let Some(mut journal) = self.journal.take() {
            if journal.is_file() {
                encode::add_loaded_code(&mut journal);
            }
            self.close_scan(&mut journal, summary);
            self.journal = Some(journal);
        }
        self.print_pending();
    }

    pub fn not_checked(&mut self, why: Unchecked) {
        match self.file() {
            Some(file) => _ = file.append(&Record::NotChecked(why)),
            None => self.notice(format_args!("process {} was not checked: {}", process::id(), why.reason())),
        }
    }

    pub fn notice(&mut self, text: fmt::Arguments) {
        let mut line = heapless::String::<1024>::new();
        let _ = line.write_fmt(text);
        match self.file() {
            Some(file) => _ = file.append(&Record::Notice(&line)),
            None => self.print(|out| out.line(format_args!("{line}"))),
        }
    }

    pub fn flush(&mut self) {
        self.print_pending();
        let unprinted = core::mem::take(&mut self.unprinted);
        if unprinted != 0 {
            let errors = Count(unprinted, "more error");
            self.notice(format_args!("{errors} like those above followed"));
        }
    }

    pub fn has_findings(&self) -> bool {
        self.has_findings || self.has_pending
    }

    pub fn mappings(&self) -> [Option<Range<usize>>; 2] {
        [self.journal.as_ref().map(Journal::mapping), self.repeats.mapping()]
    }

    fn print(&self, write: impl FnOnce(&mut Printer)) {
        self.destination.with(|fd| write(&mut Printer::new(fd)));
    }

    fn print_pending(&mut self) {
        let batch = self.journal.take_if(|journal| !journal.is_file());
        let Some(batch) = batch.filter(|_| self.has_pending || self.has_listing) else {
            return;
        };
        let had_pending = core::mem::take(&mut self.has_pending);
        self.has_listing = false;
        let mut status = None;
        self.destination.with(|fd| {
            if options::get().symbolize {
                status = self.renderer.render(batch.bytes(), fd);
            }
            if !matches!(status, Some(RENDERED | NOTHING_TO_RENDER)) {
                let _ = unsymbolized::print(batch.bytes(), &mut Printer::new(fd));
            }
        });
        self.has_findings |= had_pending && status != Some(NOTHING_TO_RENDER);
    }
}
