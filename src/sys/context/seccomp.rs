//! Which system calls the program's seccomp filters would punish. Asking the kernel takes a system
//! call, which may be the fatal one, so each filter is evaluated as it is installed.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET};
use libc::{BPF_LD, BPF_RET, sock_filter};
use syscalls::Sysno;

const CALLS: u32 = 512;
const AUDIT_ARCH_X86_64: u32 = 0xc000_003e;
/// Offsets in `struct seccomp_data`.
const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;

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

/// A bit for each call.
static PUNISHED: [AtomicU64; CALLS as usize / 64] = [const { AtomicU64::new(0) }; _];

/// Whether `call` could do worse than fail.
pub fn punishes(call: Sysno) -> bool {
    let number = call.id() as usize;
    PUNISHED[number / 64].load(Relaxed) >> (number % 64) & 1 != 0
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
    fn punishes(self, number: u32) -> bool {
        const STRICT: [Sysno; 4] = [Sysno::read, Sysno::write, Sysno::exit, Sysno::rt_sigreturn];
        match self {
            Self::Strict => STRICT.iter().all(|call| call.id() as u32 != number),
            Self::Filter(filter) => !matches!(
                verdict(filter, number),
                Some(libc::SECCOMP_RET_ALLOW | libc::SECCOMP_RET_ERRNO | libc::SECCOMP_RET_LOG)
            ),
        }
    }

    pub fn would_forbid_scan(self) -> bool {
        SCAN_CALLS.iter().any(|call| self.punishes(call.id() as u32))
    }

    pub fn note_installed(self) {
        for number in (0..CALLS).filter(|&number| self.punishes(number)) {
            PUNISHED[number as usize / 64].fetch_or(1 << (number % 64), Relaxed);
        }
    }
}

/// The filter's action on a call. If that depends on more than the call's number, the worst that
/// the rest of the filter can return.
fn verdict(filter: &[sock_filter], number: u32) -> Option<u32> {
    let (mut next, mut value) = (0, 0);
    loop {
        let step = filter.get(next)?;
        next += 1;
        let branch = |taken: bool| usize::from(if taken { step.jt } else { step.jf });
        match (u32::from(step.code), step.k) {
            (code, NUMBER) if code == BPF_LD | BPF_ABS => value = number,
            (code, ARCHITECTURE) if code == BPF_LD | BPF_ABS => value = AUDIT_ARCH_X86_64,
            (code, mask) if code == BPF_ALU | BPF_AND => value &= mask,
            (code, distance) if code == BPF_JMP | BPF_JA => next += distance as usize,
            (code, other) if code == BPF_JMP | BPF_JEQ => next += branch(value == other),
            (code, other) if code == BPF_JMP | BPF_JGT => next += branch(value > other),
            (code, other) if code == BPF_JMP | BPF_JGE => next += branch(value >= other),
            (code, mask) if code == BPF_JMP | BPF_JSET => next += branch(value & mask != 0),
            (BPF_RET, action) => return Some(action & libc::SECCOMP_RET_ACTION_FULL),
            _ => return worst_action(&filter[next - 1..]),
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
