//! The options in `HEAPWARD_OPTIONS`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Check,
    Guard,
    Fast,
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnError {
    Abort,
    Continue,
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GuardSide {
    After,
    Before,
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GuardMethod {
    Auto,
    Mprotect,
}
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Roots {
    All,
    Strict,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options<'a> {
    pub mode: Mode,
    pub on_error: OnError,
    /// Exit status of a process with findings that did not abort it; 0 leaves the status alone.
    pub exitcode: u8,
    /// Where reports go instead of stderr; `%p` is the process id.
    pub log: &'a str,
    /// Verify the whole heap every N calls; 0 never does.
    pub verify: u64,
    /// Scan for leaks at exit.
    pub leaks: bool,
    /// `strict` leaves the program's own mappings and break out of the roots.
    pub roots: Roots,
    /// Answer `heapward scan`.
    pub scan_requests: bool,
    /// Frames kept of each stack, 1 to 64.
    pub stack_depth: usize,
    /// Bytes of freed blocks held back from reuse.
    pub quarantine: usize,
    /// Most blocks that have a guard page at one time in `check` mode; 0 turns guard pages off.
    pub guard_budget: usize,
    pub guard_side: GuardSide,
    /// Alignment of guarded blocks: 1, 2, 4, 8 or 16.
    pub guard_align: usize,
    pub guard_method: GuardMethod,
    /// Check the buffers given to libc's copy, string and I/O calls.
    pub bounds: bool,
    /// Check stack buffers in those calls too.
    pub stack_checks: bool,
    /// Report blocks released by the wrong function or with the wrong size.
    pub mismatch: bool,
    /// Leave `RTLD_DEEPBIND` in `dlopen` calls.
    pub deepbind: bool,
    /// Directory for record files; `heapward run` sets it.
    pub records: &'a str,
}

impl Options<'_> {
    pub const DEFAULT: Self = Self {
        mode: Mode::Check,
        on_error: OnError::Abort,
        exitcode: 0,
        log: "",
        verify: 0,
        leaks: true,
        roots: Roots::All,
        scan_requests: true,
        stack_depth: 16,
        quarantine: 4 << 20,
        guard_budget: 2048,
        guard_side: GuardSide::After,
        guard_align: 16,
        guard_method: GuardMethod::Auto,
        bounds: true,
        stack_checks: true,
        mismatch: true,
        deepbind: false,
        records: "",
    };
}
