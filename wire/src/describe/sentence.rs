//! The sentence that opens a report.

use crate::finding::{Access, BlockInfo, LeakClass, Moment, Place, Problem};
use crate::record::Entry;
use crate::text::{Count, Printable};
use core::fmt::{self, Display, Formatter};

fn bytes(number: usize) -> Count {
    Count(number as u64, "byte")
}

/// "a 40-byte block", "a freed 40-byte block".
struct Block(Option<BlockInfo>);

impl Display for Block {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            None => f.write_str("a block"),
            Some(BlockInfo { size, freed_by: Some(_), .. }) => write!(f, "a freed {size}-byte block"),
            Some(BlockInfo { size, .. }) => {
                let mut leading = size;
                while leading >= 1000 {
                    leading /= 1000;
                }
                let vowel = matches!(leading, 8 | 11 | 18 | 80..=89 | 800..=899);
                write!(f, "{} {size}-byte block", if vowel { "an" } else { "a" })
            }
        }
    }
}

/// "12 bytes inside a 40-byte block".
struct Position(i64, Option<BlockInfo>);

impl Display for Position {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(offset, block) = *self;
        let size = block.map_or(0, |block| block.size);
        let distance = offset.unsigned_abs() as usize;
        match offset {
            ..0 => write!(f, "{} before ", bytes(distance)),
            _ if distance == size => f.write_str("just past the end of "),
            _ if distance > size => write!(f, "{} past the end of ", bytes(distance - size)),
            0 => f.write_str("at the start of "),
            _ => write!(f, "{} inside ", bytes(distance)),
        }?;
        Block(block).fmt(f)
    }
}

/// Where an address is, as the end of a sentence.
struct Whereabouts(usize, Place, Option<BlockInfo>);

impl Display for Whereabouts {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(address, place, block) = *self;
        let text = match (place, block) {
            (Place::Block, Some(BlockInfo { start, .. })) => {
                return Position(address.wrapping_sub(start) as i64, block).fmt(f);
            }
            (Place::Block, None) => "into the middle of a block",
            (Place::FreeHeap, _) => "in heap memory that is not allocated",
            (Place::Null, _) if address == 0 => "at address 0 (NULL)",
            (Place::Null, _) => return write!(f, "at address {address:#x}, close to NULL"),
            (Place::Stack { thread: 0 }, _) => "on the stack of a thread",
            (Place::Stack { thread }, _) => return write!(f, "on the stack of thread {thread}"),
            (Place::DeadStack, _) => "in a local variable of a function that has returned",
            (Place::Global, _) => "in a global variable",
            (Place::ReadOnly, _) => "in read-only memory",
            (Place::Mapped, _) => "in memory that the program mapped itself",
            (Place::Unmapped, _) => return write!(f, "at {address:#x}, where nothing is mapped"),
            (Place::Uninitialized, _) => "taken from uninitialized heap memory",
            (Place::Poison, _) => "taken from a freed block",
            (Place::Unknown, _) if address == 0 => "at an invalid address",
            (Place::Unknown, _) => return write!(f, "at {address:#x}, outside the heap"),
        };
        f.write_str(text)
    }
}

/// "strcpy writes 6 bytes", "the program reads".
struct Act<'a>(Option<&'a str>, Access, usize);

impl Display for Act<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(call, access, len) = *self;
        let actor = Printable(call.unwrap_or("the program").as_bytes());
        let verb = match access {
            Access::Read => "reads",
            Access::Write => "writes",
            Access::Execute => return write!(f, "{actor} jumps to code"),
            Access::Unknown => "accesses",
        };
        match len {
            0 => write!(f, "{actor} {verb} memory"),
            _ => write!(f, "{actor} {verb} {}", bytes(len)),
        }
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
                match place {
                    Place::Uninitialized | Place::Poison => {
                        write!(f, "{call} is given a pointer {target}")
                    }
                    _ => write!(f, "{call} is given an address {target}"),
                }
            }
            Problem::MismatchedFree { .. } => {
                let source = live.map_or("elsewhere", |block| block.allocated_by.name());
                write!(f, "{call} is given {block} that came from {source}")
            }
            Problem::WrongSize { size, .. } => {
                write!(f, "{call} is told that {block} has {}", bytes(size))
            }
            Problem::Damage { offset, len, moment, .. } => {
                let (block, when) = match moment {
                    Moment::Release(_) => (live, "at "),
                    Moment::Reuse => (self.block, "when it was about to be reused"),
                    Moment::Exit => (self.block, "at exit"),
                    Moment::Verify => (self.block, "when the heap was verified"),
                };
                let (len, position) = (bytes(len), Position(offset as i64, block));
                write!(f, "something wrote {len} {position}; noticed {when}{call}")
            }
            Problem::BadAccess { access, address, len, place, call } => {
                let act = Act(call, access, len);
                let target = Whereabouts(address, place, self.block);
                match (place, self.block) {
                    (Place::Uninitialized | Place::Poison, _) => {
                        write!(f, "{act} through a pointer {target}")
                    }
                    (Place::Block, Some(BlockInfo { start, size, freed_by: None, .. }))
                        if len != 0 && address.wrapping_sub(start) < size =>
                    {
                        let excess = len.saturating_sub(size - address.wrapping_sub(start));
                        write!(f, "{act} {target}, {excess} more than fit")
                    }
                    _ if len == 0 => write!(f, "{act} {target}"),
                    _ => write!(f, "{act}, starting {target}"),
                }
            }
            Problem::StackOverrun { len, room, .. } => {
                write!(f, "{call} writes {} to a stack buffer that has room for {} at most", bytes(len), bytes(room))
            }
            Problem::StackSmashed => f.write_str("a write past a local array reached this function's stack protector"),
            Problem::Overlap { to, from, len, .. } => {
                let (len, apart) = (bytes(len), bytes(to.abs_diff(from)));
                write!(f, "{call} copies {len} between ranges that overlap, {apart} apart")
            }
            Problem::UninitializedOutput { offset, len, .. } => {
                let (len, position) = (Count(len as u64, "uninitialized byte"), Position(offset as i64, live));
                write!(f, "{call} sends out {len}, starting {position}")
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
        };
        let verb = if bytes == 1 { "is" } else { "are" };
        let them = if blocks == 1 { "it" } else { "them" };
        let (bytes, blocks) = (Count(bytes, "byte"), Count(blocks, "block"));
        write!(f, "{bytes} in {blocks} {verb} {why} {them}")
    }
}
