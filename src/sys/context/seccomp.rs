//! Which system calls the program's seccomp filters would punish. Asking the kernel takes a system
//! call, which may be the fatal one, so each filter is evaluated as it is installed.

use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET};
use libc::{BPF_LD, BPF_RET, sock_filter};
use syscalls::Sysno;

const CALLS: u32 = 512;
const AUDIT_ARCH_X86_64: u32 = 0xc000_003e;
/// Offsets in `struct seccomp_data`.
const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;
const THIRD_ARGUMENT: u32 = 32;
const THIRD_ARGUMENT_HIGH: u32 = 36;
const ADVICES: u32 = 128;

/// The calls without which a scan cannot run.
const SCAN_CALLS: [Sysno; 14] = [
    Sysno::close,
    Sysno::futex,
    Sysno::getdents64,
    Sysno::getpid,
    Sysno::gettid,
    Sysno::mmap,
    Sysno::munmap,
    Sysno::openat,
    Sysno::pread64,
    Sysno::read,
    Sysno::rt_sigaction,
    Sysno::rt_sigprocmask,
    Sysno::rt_tgsigqueueinfo,
    Sysno::sigaltstack,
];

struct Bits<const WORDS: usize>([AtomicU64; WORDS]);

impl<const WORDS: usize> Bits<WORDS> {
    const fn new() -> Self {
        Self([const { AtomicU64::new(0) }; WORDS])
    }

    fn has(&self, bit: i32) -> bool {
        self.0[bit as usize / 64 % WORDS].load(Relaxed) >> (bit % 64) & 1 != 0
    }

    fn add(&self, bit: u32) {
        self.0[bit as usize / 64].fetch_or(1 << (bit % 64), Relaxed);
    }
}

static PUNISHED: Bits<{ CALLS as usize / 64 }> = Bits::new();
static FATAL: Bits<{ CALLS as usize / 64 }> = Bits::new();
static PUNISHED_ADVICE: Bits<{ ADVICES as usize / 64 }> = Bits::new();

static IS_INSTALLED: AtomicBool = AtomicBool::new(false);

/// Whether we have seen the program install any filter.
pub fn is_installed() -> bool {
    IS_INSTALLED.load(Relaxed)
}

/// Whether `call` could do worse than fail, in some thread.
pub fn punishes(call: Sysno) -> bool {
    PUNISHED.has(call.id())
}

/// The same for `madvise` with this advice.
pub fn punishes_advice(advice: i32) -> bool {
    PUNISHED_ADVICE.has(advice)
}

/// Whether to do without `mmap`, `munmap` or `brk`: it is sure to be fatal in any thread, or it
/// may be punished while the break is safe.
pub fn rules_out(call: Sysno) -> bool {
    FATAL.has(call.id()) || punishes(call) && !punishes(Sysno::brk)
}

pub fn forbids_scan() -> bool {
    SCAN_CALLS.into_iter().any(punishes)
}

#[derive(Clone, Copy)]
pub enum Sandbox<'a> {
    Strict,
    Filter(&'a [sock_filter]),
}

impl Sandbox<'_> {
    fn action(self, number: u32, third: Option<u32>) -> Result<u32, Option<u32>> {
        const STRICT: [Sysno; 4] = [Sysno::read, Sysno::write, Sysno::exit, Sysno::rt_sigreturn];
        match self {
            Self::Strict if STRICT.iter().any(|call| call.id() as u32 == number) => Ok(libc::SECCOMP_RET_ALLOW),
            Self::Strict => Ok(libc::SECCOMP_RET_KILL_THREAD),
            Self::Filter(filter) => evaluate(filter, number, third),
        }
    }

    fn punishes_with(self, number: u32, third: Option<u32>) -> bool {
        let worst = self.action(number, third).map_or_else(|worst| worst, Some);
        !matches!(worst, Some(libc::SECCOMP_RET_ALLOW | libc::SECCOMP_RET_ERRNO | libc::SECCOMP_RET_LOG))
    }

    /// Filters often forbid just executable pages, which we never ask for in a sandbox.
    fn punishes(self, number: u32) -> bool {
        const ACCESSES: [i32; 3] = [libc::PROT_NONE, libc::PROT_READ, libc::PROT_READ | libc::PROT_WRITE];
        match number.into() {
            libc::SYS_mmap | libc::SYS_mprotect => {
                ACCESSES.into_iter().any(|access| self.punishes_with(number, Some(access as u32)))
            }
            _ => self.punishes_with(number, None),
        }
    }

    pub fn would_punish(self, call: Sysno) -> bool {
        self.punishes(call.id() as u32)
    }

    fn kills(self, number: u32) -> bool {
        matches!(self.action(number, None), Ok(libc::SECCOMP_RET_KILL_THREAD | libc::SECCOMP_RET_KILL_PROCESS))
    }

    pub fn would_forbid_scan(self) -> bool {
        SCAN_CALLS.iter().any(|&call| self.would_punish(call))
    }

    /// A filter binds only the thread that installs it and its later children, unless `binds_all`.
    pub fn note_installed(self, binds_all: bool) {
        IS_INSTALLED.store(true, Relaxed);
        (0..CALLS).filter(|&number| self.punishes(number)).for_each(|number| PUNISHED.add(number));
        (0..CALLS).filter(|&number| binds_all && self.kills(number)).for_each(|number| FATAL.add(number));
        let is_punished = |&advice: &u32| self.punishes_with(libc::SYS_madvise as u32, Some(advice));
        (0..ADVICES).filter(is_punished).for_each(|advice| PUNISHED_ADVICE.add(advice));
    }
}

/// The filter's action on a call. If that depends on more than the call's number and `third`
/// argument, the error has the worst that the rest of the filter can return.
fn evaluate(filter: &[sock_filter], number: u32, third: Option<u32>) -> Result<u32, Option<u32>> {
    let (mut next, mut value) = (0, 0);
    loop {
        let step = filter.get(next).ok_or(None)?;
        next += 1;
        let branch = |taken: bool| usize::from(if taken { step.jt } else { step.jf });
        match (u32::from(step.code), step.k) {
            (code, NUMBER) if code == BPF_LD | BPF_ABS => value = number,
            (code, ARCHITECTURE) if code == BPF_LD | BPF_ABS => value = AUDIT_ARCH_X86_64,
            (code, THIRD_ARGUMENT) if code == BPF_LD | BPF_ABS && third.is_some() => value = third.unwrap_or(0),
            (code, THIRD_ARGUMENT_HIGH) if code == BPF_LD | BPF_ABS && third.is_some() => value = 0,
            (code, mask) if code == BPF_ALU | BPF_AND => value &= mask,
            (code, distance) if code == BPF_JMP | BPF_JA => next += distance as usize,
            (code, other) if code == BPF_JMP | BPF_JEQ => next += branch(value == other),
            (code, other) if code == BPF_JMP | BPF_JGT => next += branch(value > other),
            (code, other) if code == BPF_JMP | BPF_JGE => next += branch(value >= other),
            (code, mask) if code == BPF_JMP | BPF_JSET => next += branch(value & mask != 0),
            (BPF_RET, action) => return Ok(action & libc::SECCOMP_RET_ACTION_FULL),
            _ => return Err(worst_action(&filter[next - 1..])),
        }
    }
}

/// Filters only jump forward. The kernel ranks actions as signed numbers, the worst lowest.
fn worst_action(rest: &[sock_filter]) -> Option<u32> {
    const CLASS: u32 = 7;
    let returns = rest.iter().filter(|step| u32::from(step.code) & CLASS == BPF_RET);
    let actions = returns.map(|step| match u32::from(step.code) {
        BPF_RET => step.k & libc::SECCOMP_RET_ACTION_FULL,
        _ => libc::SECCOMP_RET_KILL_PROCESS,
    });
    actions.min_by_key(|&action| action as i32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use libc::{SECCOMP_RET_ALLOW as ALLOW, SECCOMP_RET_ERRNO as ERRNO, SECCOMP_RET_TRAP as TRAP};

    fn verdict(filter: &[sock_filter], number: u32) -> Option<u32> {
        evaluate(filter, number, None).map_or_else(|worst| worst, Some)
    }

    #[test]
    fn a_verdict_follows_the_number_and_fears_the_arguments() {
        let filter = [
            (BPF_LD | BPF_ABS, 0, 0, NUMBER),
            (BPF_JMP | BPF_JEQ, 5, 0, 1),
            (BPF_JMP | BPF_JGT, 3, 0, 9),
            (BPF_LD | BPF_ABS, 0, 0, 16),
            (BPF_JMP | BPF_JEQ, 2, 0, 0),
            (BPF_RET, 0, 0, TRAP),
            (BPF_RET, 0, 0, ERRNO | 1),
            (BPF_RET, 0, 0, ALLOW),
        ]
        .map(|(code, jt, jf, k)| sock_filter { code: code as u16, jt, jf, k });
        let verdicts = [1, 10, 9].map(|number| verdict(&filter, number));
        assert_eq!(verdicts, [ALLOW, ERRNO, TRAP].map(Some));
    }

    #[test]
    fn a_computed_action_counts_as_the_worst() {
        const BPF_A: u32 = 0x10;
        let filter = [BPF_RET | BPF_A, BPF_RET].map(|code| sock_filter { code: code as u16, jt: 0, jf: 0, k: ALLOW });
        assert_eq!(verdict(&filter, 0), Some(libc::SECCOMP_RET_KILL_PROCESS));
    }
}
