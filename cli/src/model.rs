//! The result of a run. Its JSON form is a contract: fields may be added, but not changed.

use heapward_wire::describe::Kind;
pub use heapward_wire::describe::Role;
use heapward_wire::finding::LeakClass;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

pub const SCHEMA: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub schema: u32,
    pub processes: Vec<Process>,
    /// What fails the run.
    pub findings: Vec<Finding>,
    #[serde(default)]
    pub possible: Vec<Finding>,
    /// Blocks that were still reachable at exit, if they were asked for and fail nothing.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reachable: Vec<Finding>,
    #[serde(default)]
    pub suppressed: Vec<Finding>,
    #[serde(default)]
    pub set_aside: Vec<SetAside>,
    #[serde(default)]
    pub suppressions: Vec<SuppressionUse>,
    #[serde(default)]
    pub notes: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reruns: Option<Reruns>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub probes: Vec<ModuleProbes>,
}

/// How much of a module was probed, in the process in which that was least.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ModuleProbes {
    pub module: String,
    pub probed_accesses: u32,
    pub accesses: u32,
    pub functions: u32,
    pub unprobed_functions: u32,
    pub unknown_bytes: u32,
    /// Why it has no probes at all. The numbers are then 0.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reason: Option<String>,
}

/// What `uninit` or `oom` covered.
#[derive(Default, Serialize, Deserialize)]
pub struct Reruns {
    pub runs: u64,
    pub sites: u64,
    /// Sites that `oom` passed over, as the system's or as those of skipped programs.
    pub left_out: u64,
    pub undecided: Vec<Undecided>,
}

/// A run of `oom` that gave no verdict on its site.
#[derive(Serialize, Deserialize)]
pub struct Undecided {
    /// `hung` or `not-reached`.
    pub outcome: String,
    pub failed: Stack,
    pub reproduce: String,
}

/// How a run with filled blocks first differs from one with zeros.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Difference {
    pub place: String,
    pub fill: String,
    pub with_zeros: String,
    pub with_fill: String,
}

impl Report {
    pub fn new() -> Self {
        Self { schema: SCHEMA, ..Self::default() }
    }

    /// A program that only made way for another, as `env` does, says nothing about the run.
    pub fn checked_anything(&self) -> bool {
        self.processes.iter().any(|process| process.checked && !process.replaced)
    }

    /// Whether there is neither a finding nor a program that ran to its end under the checker.
    pub fn is_inconclusive(&self) -> bool {
        self.findings.is_empty() && !self.checked_anything() && !self.processes.iter().any(|process| process.raw_exit)
    }

    pub fn unchecked(&self) -> impl Iterator<Item = &Process> {
        self.processes.iter().filter(|process| !process.checked)
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Default, Serialize, Deserialize)]
pub struct Process {
    /// 0 for an unchecked child of `posix_spawn`, whose id is not known.
    pub pid: u32,
    pub executable: String,
    pub checked: bool,
    /// Why it was not checked.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reason: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub command: String,
    /// It called `exec`, so it had no leak scan.
    #[serde(default, skip_serializing_if = "is_default")]
    pub replaced: bool,
    /// It died of an error that was reported, so it had no leak scan.
    #[serde(default, skip_serializing_if = "is_default")]
    pub crashed: bool,
    /// The signal that killed it before its leak scan, if that is known.
    #[serde(default, skip_serializing_if = "is_default")]
    pub signal: Option<String>,
    /// It exited by a system call that the library cannot see, so it had no final checks.
    #[serde(default, skip_serializing_if = "is_default")]
    pub raw_exit: bool,
    /// None of its findings would count.
    #[serde(default, skip_serializing_if = "is_default")]
    pub set_aside: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reachable: Option<Amount>,
    /// Those that were open at exit, if they were asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub descriptors: Option<Descriptors>,
}

#[derive(Serialize, Deserialize)]
pub struct Descriptors {
    /// How many were open, listed or not.
    pub open: u32,
    /// How many of them were stdin, stdout and stderr.
    pub standard: u32,
    pub listed: Vec<Descriptor>,
}

#[derive(Serialize, Deserialize)]
pub struct Descriptor {
    pub number: u32,
    /// A path, the kernel's name for anything else, or a socket's addresses.
    pub target: String,
    /// A socket's, such as `AF_INET`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub family: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub inherited: bool,
    /// The function that opened it, if that is known.
    #[serde(default, skip_serializing_if = "is_default")]
    pub call: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stack: Stack,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Amount {
    pub bytes: u64,
    pub blocks: u64,
}

impl Amount {
    pub fn plus(self, other: Self) -> Self {
        Self { bytes: self.bytes.saturating_add(other.bytes), blocks: self.blocks.saturating_add(other.blocks) }
    }
}

pub type Stack = Vec<Rc<Frame>>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Finding {
    pub kind: Kind,
    pub message: String,
    /// How often an error happened. Leaks have `bytes` and `blocks` instead.
    #[serde(default, skip_serializing_if = "is_default")]
    pub count: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub size: Option<u64>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub offset: Option<i64>,
    #[serde(flatten)]
    pub lost: Option<Amount>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub class: Option<LeakClass>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Option<Access>,
    /// The first bytes that were overwritten, from `offset` on, in hexadecimal.
    #[serde(default, skip_serializing_if = "is_default")]
    pub damaged: Option<String>,
    /// The global variable that was misused.
    #[serde(default, skip_serializing_if = "is_default")]
    pub variable: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub hint: Option<String>,
    pub stacks: BTreeMap<Role, Stack>,
    /// For an indirect leak that has several holders: how much each holds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub holders: Vec<Holder>,
    /// The function that the innermost frame of each stack called.
    #[serde(default, skip_serializing_if = "is_default")]
    pub calls: BTreeMap<Role, String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub threads: BTreeMap<Role, u32>,
    /// The command lines of the processes that showed it.
    #[serde(default)]
    pub commands: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub suppressed_by: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub difference: Option<Difference>,
    /// A shell command that shows it again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reproduce: Option<String>,
    /// Whether it was printed while the run went on.
    #[serde(skip)]
    pub is_printed: bool,
}

impl Finding {
    pub fn new(kind: Kind, message: String) -> Self {
        Self {
            kind,
            message,
            count: 1,
            size: None,
            offset: None,
            lost: None,
            class: None,
            access: None,
            damaged: None,
            variable: None,
            hint: None,
            stacks: BTreeMap::new(),
            holders: Vec::new(),
            calls: BTreeMap::new(),
            threads: BTreeMap::new(),
            commands: BTreeSet::new(),
            suppressed_by: None,
            difference: None,
            reproduce: None,
            is_printed: false,
        }
    }

    /// The stack that says best where the bug is.
    pub fn main_role(&self) -> Role {
        let is_late = self.damaged.is_some() || !self.stacks.contains_key(&Role::Detected);
        if is_late && self.stacks.contains_key(&Role::Allocated) {
            Role::Allocated
        } else if self.stacks.keys().eq([&Role::Failed]) {
            Role::Failed
        } else {
            Role::Detected
        }
    }

    pub fn stack(&self, role: Role) -> &[Rc<Frame>] {
        self.stacks.get(&role).map_or(&[], Vec::as_slice)
    }

    pub fn leak_class(&self) -> Option<LeakClass> {
        (self.kind == Kind::Leak).then(|| self.class.unwrap_or(LeakClass::Direct))
    }

    /// For an indirect leak: where each of its holders was allocated, and how much that one holds.
    pub fn shares(&self) -> impl Iterator<Item = (&[Rc<Frame>], Amount)> {
        let sole = self.holders.is_empty().then(|| (self.stack(Role::HeldBy), self.lost.unwrap_or_default()));
        self.holders.iter().map(|holder| (&holder.stack[..], holder.held)).chain(sole)
    }

    /// The innermost frame of a stack that is in the user's own source.
    pub fn site(&self, role: Role) -> Option<&Rc<Frame>> {
        self.stack(role).iter().find(|frame| frame.is_users())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Holder {
    #[serde(flatten)]
    pub held: Amount,
    pub stack: Stack,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Access {
    pub writes: bool,
    /// 0 if it is not known.
    pub bytes: u64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Frame {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub column: Option<u16>,
    pub module: Option<String>,
    /// An address within the call or the faulting instruction, as the module's file has it.
    pub address: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub inlined: bool,
    /// The names that a suppression may use, the linker's first.
    #[serde(skip)]
    pub symbols: Vec<String>,
    /// What only suppressions look at. It is found only when there are some.
    #[serde(skip)]
    pub details: Option<Box<FrameDetails>>,
}

#[derive(Default)]
pub struct FrameDetails {
    /// The module's path without symbolic links.
    pub real_path: Option<String>,
    /// The name of an inlined function, without its scope and parameters.
    pub short_name: Option<String>,
    /// For glibc, whose lines and inlined frames reports leave out: all the frames at this address.
    pub expanded: Vec<Frame>,
}

impl Frame {
    pub fn is_users(&self) -> bool {
        const LIBRARY_SOURCES: [&str; 5] =
            ["/usr/include/", "/usr/lib/", "/usr/bin/../", "/usr/local/include/", "/rustc/"];
        let is_own = |file: &String| !LIBRARY_SOURCES.iter().any(|prefix| file.starts_with(prefix));
        self.line.is_some() && self.file.as_ref().is_some_and(is_own) && !self.module.as_deref().is_some_and(is_system)
    }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

pub fn is_glibc(path: &str) -> bool {
    let name = file_name(path);
    name == "libc.so.6" || name.starts_with("ld-linux")
}

pub fn is_system(path: &str) -> bool {
    heapward_wire::system::is_system(path.as_bytes())
}

/// Findings that do not count, of one kind in one program. They are not symbolized.
#[derive(Serialize, Deserialize)]
pub struct SetAside {
    pub executable: String,
    pub kind: Kind,
    pub findings: u64,
    /// Whether it was for lying in the system's code, and not because of a flag.
    pub system: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SuppressionUse {
    pub name: String,
    pub file: Arc<str>,
    pub line: usize,
    pub matches: u64,
}
