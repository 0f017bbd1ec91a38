//! Every option. The parser, the command's flags and the reference page all come from these rows.

use super::value::{Syntax, Value};

macro_rules! choices {
    ($($name:ident { $($variant:ident = $word:literal),+ })+) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant),+ }

        impl $name {
            const SYNTAX: Syntax = Syntax::Choice(&[$($word),+]);
        }

        impl Value<'_> for $name {
            fn new(number: u64, _: &str) -> Self {
                [$(Self::$variant),+][number as usize]
            }

            fn number(self) -> u64 {
                self as u64
            }
        }
    )+};
}

choices! {
    Mode { Check = "check", Guard = "guard", Fast = "fast" }
    OnError { Abort = "abort", Continue = "continue" }
    GuardSide { After = "after", Before = "before" }
    GuardMethod { Auto = "auto", Mprotect = "mprotect" }
    Roots { All = "all", Strict = "strict" }
    Probes { Own = "own", All = "all", Off = "off" }
    Reachable { Off = "off", Total = "total", List = "list", Fail = "fail" }
    TrackFds { No = "no", Yes = "yes", All = "all" }
    Rerun { Off = "off", Trace = "trace", Fill = "fill" }
}

/// One row of the table.
pub struct Row {
    pub name: &'static str,
    pub syntax: Syntax,
    pub help: &'static str,
    default: fn() -> u64,
    pub(super) store: for<'a> fn(&mut Options<'a>, u64, &'a str),
}

impl Row {
    /// The default, spelled as a user would write it.
    pub fn default(&self) -> impl core::fmt::Display {
        self.syntax.spell((self.default)())
    }
}

macro_rules! options {
    ($($(#[doc = $help:literal])+ $name:ident: $type:ty = $default:expr, $syntax:expr;)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct Options<'a> {
            $($(#[doc = $help])+ pub $name: $type,)+
        }

        impl Options<'_> {
            pub const DEFAULT: Self = Self { $($name: $default),+ };
        }

        pub static TABLE: &[Row] = &[$(Row {
            name: stringify!($name),
            syntax: $syntax,
            help: concat!($($help),+).trim_ascii(),
            default: || Options::DEFAULT.$name.number(),
            store: |options, number, text| options.$name = Value::new(number, text),
        }),+];
    };
}

options! {
    /// `check` finds errors and leaks, `guard` also gives every block a guard page, and `fast` is
    /// the allocator alone.
    mode: Mode = Mode::Check, Mode::SYNTAX;
    /// Whether a memory error ends the process. `heapward run` continues unless told otherwise.
    on_error: OnError = OnError::Abort, OnError::SYNTAX;
    /// Exit status when there are findings that did not abort the process. Preloaded by hand, 0
    /// leaves the status alone. Under `heapward run` it is the status of the whole run, and 0 means 23.
    exitcode: u8 = 0, Syntax::Number(0, 255);
    /// Where reports go instead of stderr; `%p` is the process id.
    log: &'a str = "", Syntax::Path;
    /// When preloaded by hand, run the `heapward` command to turn addresses into source lines.
    symbolize: bool = true, Syntax::Flag;
    /// Verify the whole heap every N calls; 0 never does.
    verify: u64 = 0, Syntax::Number(0, u64::MAX);
    /// Scan for leaks at exit.
    leaks: bool = true, Syntax::Flag;
    /// `strict` leaves the program's own mappings and break out of the leak scan's roots.
    roots: Roots = Roots::All, Roots::SYNTAX;
    /// What to do with the program's blocks that are still reachable at exit: add them up, list them
    /// by allocation stack, or make them findings.
    reachable: Reachable = Reachable::Off, Reachable::SYNTAX;
    /// List the descriptors that are open at exit; `all` includes stdin, stdout and stderr.
    track_fds: TrackFds = TrackFds::No, TrackFds::SYNTAX;
    /// Answer `heapward scan`.
    scan_requests: bool = true, Syntax::Flag;
    /// Frames kept of each stack.
    stack_depth: usize = 16, Syntax::Number(1, 64);
    /// Bytes of freed blocks held back from reuse.
    quarantine: usize = 4 << 20, Syntax::Size;
    /// Fill all of each new block, but `calloc`'s, with this byte. Uninitialized memory is then not
    /// recognized.
    malloc_fill: Option<u8> = None, Syntax::Byte;
    /// Fill all of each freed block with this byte. Probes then look for it, so a common one is slow.
    free_fill: Option<u8> = None, Syntax::Byte;
    /// End a process whose thread has spent this many seconds of processor time on what a reported
    /// read gave it, with no call to the allocator; 0 never does.
    hang_limit: u64 = 10, Syntax::Number(0, 1 << 20);
    /// Most blocks that have a guard page at one time in `check` mode; 0 turns guard pages off.
    guard_budget: usize = 2048, Syntax::Number(0, u32::MAX as u64);
    /// Most memory for the pages of small guarded blocks; further blocks get only canaries. 0 means
    /// an eighth of the machine's or the container's, up to 512M.
    guard_memory: usize = 0, Syntax::Size;
    /// The side of a block on which its guard page lies.
    guard_side: GuardSide = GuardSide::After, GuardSide::SYNTAX;
    /// Alignment of guarded blocks. With 1, a read just past the end of a block that has a guard
    /// page is caught, but programs that rely on `malloc`'s alignment break.
    guard_align: usize = 16, Syntax::PowerOfTwo(16);
    /// `auto` uses `MADV_GUARD_INSTALL` where the kernel has it.
    guard_method: GuardMethod = GuardMethod::Auto, GuardMethod::SYNTAX;
    /// Whose loads and stores are checked: those of your `own` programs and libraries, or `all` but
    /// libc's. `heapward run` takes `own` unless told otherwise.
    probes: Probes = Probes::Off, Probes::SYNTAX;
    /// Heed what the program says of its own pools, through Valgrind's client requests or `heapward.h`.
    annotations: bool = true, Syntax::Flag;
    /// Check the buffers given to libc's copy, string and I/O calls.
    bounds: bool = true, Syntax::Flag;
    /// Check stack buffers in those calls too.
    stack_checks: bool = true, Syntax::Flag;
    /// Report blocks released by the wrong function or with the wrong size or alignment.
    mismatch: bool = true, Syntax::Flag;
    /// Leave `RTLD_DEEPBIND` in `dlopen` calls.
    deepbind: bool = false, Syntax::Flag;
    /// Print a summary of the allocator's work at exit. Counting every call makes the
    /// program slower.
    stats: bool = false, Syntax::Flag;
    /// Keep a profile beside the record files, in `fast` mode; `heapward profile` sets it.
    profile: bool = false, Syntax::Flag;
    /// Pass every call on to `heapward record`, which sets it.
    trace: bool = false, Syntax::Flag;
    /// Fail the first call from this allocation site, as numbered by `heapward oom`; 0 fails none.
    fail_site: u64 = 0, Syntax::Number(0, crate::rerun::LARGEST_ID);
    /// Record allocation sites, or fill their blocks too; `heapward oom` and `uninit` set it.
    rerun: Rerun = Rerun::Off, Rerun::SYNTAX;
    /// Judge as Valgrind does where the two differ; any of Valgrind's flags sets it.
    valgrind: bool = false, Syntax::Flag;
    /// Keep probes under a debugger, whose later breakpoints in probed code then fail.
    probes_in_debugger: bool = false, Syntax::Flag;
    /// What the paths of rewritten modules start with; `heapward run` sets it.
    probe_cache: &'a str = "", Syntax::Path;
    /// The `heapward` command; `heapward run` sets it.
    command: &'a str = "", Syntax::Path;
    /// A process with more seccomp filters than this gets no probes; `heapward run` sets it.
    known_filters: usize = 65535, Syntax::Number(0, 65535);
    /// Directory for record files; `heapward run` sets it.
    records: &'a str = "", Syntax::Path;
}
