//! The sentence that opens a report.

use super::phrase::{Alignment, Block, Bytes, Span, Whereabouts};
use crate::finding::{Access, BlockInfo, LeakClass, Moment, Place, Problem};
use crate::record::Entry;
use crate::text::{Count, Printable};
use core::fmt::{self, Display, Formatter};

/// "strcpy writes 6 bytes at the start of a 5-byte block, 1 more than fit". A `len` of 0 is unknown.
fn bad_access(f: &mut Formatter, call: Option<&str>, access: Access, len: usize, target: Whereabouts) -> fmt::Result {
    let Whereabouts(address, place, block) = target;
    if matches!(place, Place::StackOverflow { .. }) {
        f.write_str("stack overflow: ")?;
    }
    let (verb, preposition, object) = match access {
        Access::Read => ("reads", " from", "memory"),
        Access::Write => ("writes", " to", "memory"),
        Access::Execute => ("jumps", " into", "to code"),
        Access::Unknown => ("accesses", "", "memory"),
    };
    write!(f, "{} {verb}", Printable(call.unwrap_or("the program").as_bytes()))?;
    match (len, target.memory()) {
        (0, Some(memory)) => return write!(f, "{preposition} {memory}"),
        (0, None) => write!(f, " {object}"),
        _ => write!(f, " {}", Bytes(len)),
    }?;
    match (place, block) {
        (Place::Uninitialized | Place::Poison, _) => write!(f, " through a pointer {target}"),
        (Place::Block, Some(BlockInfo { start, size, freed_by, .. })) if len != 0 => {
            let offset = address.wrapping_sub(start);
            Span { len, offset: offset as i64, block }.fmt(f)?;
            if freed_by.is_none() && offset < size && Bytes(len).is_possible() {
                write!(f, ", {} more than fit", len.saturating_sub(size - offset))?;
            }
            Ok(())
        }
        _ => write!(f, " {target}"),
    }
}

/// One plain sentence, without its full stop.
impl Display for Entry<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let call = Printable(self.call().unwrap_or_default().as_bytes());
        // For problems that arise as a block is freed, it does not matter that it is freed by now.
        let live = self.block.map(|block| BlockInfo { freed_by: None, ..block });
        let block = Block(live);
        match self.problem {
            Problem::DoubleFree { .. } => {
                write!(f, "{call} is given {block} that is already freed")
            }
            Problem::InvalidFree { address, place, .. } => {
                let target = Whereabouts(address, place, self.block);
                match (place, target.remark()) {
                    (Place::Uninitialized | Place::Poison, _) => write!(f, "{call} is given a pointer {target}"),
                    (_, Some(remark)) => write!(f, "{call} is given the address {address:#x}, {remark}"),
                    _ => write!(f, "{call} is given an address {target}"),
                }
            }
            Problem::MismatchedFree { .. } => {
                let source = live.map_or("elsewhere", |block| block.allocated_by.name());
                write!(f, "{call} is given {block} that came from {source}")
            }
            Problem::WrongSize { size, .. } => {
                write!(f, "{call} is told that {block} has {}", Bytes(size))
            }
            Problem::WrongAlignment { allocated, claimed, .. } => {
                let (allocated, claimed) = (Alignment(allocated), Alignment(claimed));
                write!(f, "{call} is given {claimed} for {block} that was allocated with {allocated}")
            }
            Problem::Damage { offset, len, moment, .. } => {
                let (block, when) = match moment {
                    Moment::Release(_) => (live, "at "),
                    Moment::Reuse => (self.block, "when it was about to be reused"),
                    Moment::Exit => (self.block, "at exit"),
                    Moment::Verify => (self.block, "when the heap was verified"),
                };
                let span = Span { len, offset: offset as i64, block };
                write!(f, "something wrote {}{span}; noticed {when}{call}", Bytes(len))
            }
            Problem::BadAccess { access, address, len, place, call } => {
                bad_access(f, call, access, len, Whereabouts(address, place, self.block))
            }
            Problem::StackOverrun { len, room, .. } => {
                write!(f, "{call} writes {} to a stack buffer that has room for {} at most", Bytes(len), Bytes(room))
            }
            Problem::StackSmashed => f.write_str("a write past a local array reached this function's stack protector"),
            Problem::Overlap { to, from, len, .. } => {
                let (len, apart) = (Bytes(len), Bytes(to.abs_diff(from)));
                write!(f, "{call} copies {len} between ranges that overlap, {apart} apart")
            }
            Problem::PrintsOverInput { len, .. } => {
                write!(f, "{call} writes {} to a buffer that overlaps a string which it reads", Bytes(len))
            }
            Problem::UninitializedOutput { offset, len, .. } => {
                let span = Span { len, offset: offset as i64, block: live };
                let verb =
                    if self.call().is_some_and(|call| call.starts_with("VALGRIND_")) { "finds" } else { "sends out" };
                write!(f, "{call} {verb} {}{span}", Count(len as u64, "uninitialized byte"))
            }
            Problem::HeapCorrupted { address } => {
                write!(f, "something overwrote the allocator's own data at {address:#x}")
            }
            Problem::Leak { class, bytes, blocks } => class.describe(bytes, blocks).fmt(f),
        }
    }
}

impl LeakClass {
    /// The sentence for a leak; the command needs it again after adding leaks up.
    pub fn describe(self, bytes: u64, blocks: u64) -> impl Display {
        Lost(self, bytes, blocks)
    }
}

struct Lost(LeakClass, u64, u64);

impl Display for Lost {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(class, bytes, blocks) = *self;
        let why = match class {
            LeakClass::Direct => "lost: nothing points to",
            LeakClass::CycleHead => "lost in a cycle: nothing outside the cycle points to",
            LeakClass::Indirect => "lost indirectly: only other lost blocks point to",
            LeakClass::Possible => "possibly lost: only tagged or unaligned words point to",
            LeakClass::Reachable => "still reachable: the program never freed",
        };
        let verb = if bytes == 1 { "is" } else { "are" };
        let them = if blocks == 1 { "it" } else { "them" };
        let (bytes, blocks) = (Count(bytes, "byte"), Count(blocks, "block"));
        write!(f, "{bytes} in {blocks} {verb} {why} {them}")
    }
}
