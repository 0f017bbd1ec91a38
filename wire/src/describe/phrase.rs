//! The parts of which sentences are made.

use crate::finding::{BlockInfo, Place};
use crate::text::Count;
use core::fmt::{self, Display, Formatter};

/// No object is larger than the address space.
const LONGEST: usize = 1 << 47;

/// Whether a length reads best as a signed number.
pub fn is_negative(len: usize) -> bool {
    (i32::MIN as isize..0).contains(&(len as isize))
}

/// "48 bytes", "a negative number of bytes (-1)".
pub struct Bytes(pub usize);

impl Bytes {
    pub fn is_possible(&self) -> bool {
        self.0 < LONGEST
    }
}

impl Display for Bytes {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            len if self.is_possible() => Count(len as u64, "byte").fmt(f),
            len if is_negative(len) => write!(f, "a negative number of bytes ({})", len as isize),
            len => write!(f, "an impossible number of bytes ({len:#x})"),
        }
    }
}

/// "an alignment of 64".
pub struct Alignment(pub Option<usize>);

impl Display for Alignment {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            None => f.write_str("no alignment"),
            // The heap gives every block this much, and records no less.
            Some(..=16) => f.write_str("an alignment of at most 16"),
            Some(align) => write!(f, "an alignment of {align}"),
        }
    }
}

/// "a 40-byte block", "a freed 40-byte block".
pub struct Block(pub Option<BlockInfo>);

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
            ..0 => write!(f, "{} before ", Bytes(distance)),
            _ if distance == size => f.write_str("just past the end of "),
            _ if distance > size => write!(f, "{} past the end of ", Bytes(distance - size)),
            0 => f.write_str("at the start of "),
            _ => write!(f, "{} inside ", Bytes(distance)),
        }?;
        Block(block).fmt(f)
    }
}

/// Where so many bytes are, to follow their number. It starts with its own space or comma, because a
/// distance must not follow a length directly.
pub struct Span {
    pub len: usize,
    pub offset: i64,
    pub block: Option<BlockInfo>,
}

impl Display for Span {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self { len, offset, block } = *self;
        let (size, position) = (block.map_or(0, |block| block.size) as i64, Position(offset, block));
        match offset {
            _ if offset == 0 || offset == size => write!(f, " {position}"),
            1.. if offset < size => write!(f, " at offset {offset} of {}", Block(block)),
            _ if len == 1 => write!(f, " that lies {position}"),
            _ => write!(f, ", starting {position}"),
        }
    }
}

/// Where an address is, as the end of a sentence.
pub struct Whereabouts(pub usize, pub Place, pub Option<BlockInfo>);

impl Whereabouts {
    /// For a place that is a kind of memory, its name.
    pub fn memory(&self) -> Option<&'static str> {
        match self.1 {
            Place::FreeHeap => Some("heap memory that is not allocated"),
            Place::NoAccess => Some("memory that the program has marked as inaccessible"),
            Place::ReadOnly => Some("read-only memory"),
            Place::Mapped => Some("memory that the program mapped itself"),
            _ => None,
        }
    }

    /// For a place that is known only by its address, what follows the number.
    pub fn remark(&self) -> Option<&'static str> {
        match (self.1, self.0) {
            (Place::Null | Place::Unknown, 0) => None,
            (Place::Null, _) => Some("close to NULL"),
            (Place::Unmapped, _) => Some("where nothing is mapped"),
            (Place::Unknown, _) => Some("outside the heap"),
            _ => None,
        }
    }
}

impl Display for Whereabouts {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let Self(address, place, block) = *self;
        if let Some(memory) = self.memory() {
            return write!(f, "in {memory}");
        }
        if let Some(remark) = self.remark() {
            let noun = if place == Place::Null { "address " } else { "" };
            return write!(f, "at {noun}{address:#x}, {remark}");
        }
        let text = match (place, block) {
            (Place::Block, Some(BlockInfo { start, .. })) => {
                return Position(address.wrapping_sub(start) as i64, block).fmt(f);
            }
            (Place::Block, None) => "in the middle of a block",
            (Place::Null, _) => "at address 0 (NULL)",
            (Place::Stack { thread }, _) => return write!(f, "on the stack of {}", Thread(thread)),
            (Place::StackOverflow { thread }, _) => {
                return write!(f, "beyond the end of the stack of {}", Thread(thread));
            }
            (Place::DeadStack, _) => "in a local variable of a function that has returned",
            (Place::Global, _) => "in a global variable",
            (Place::Uninitialized, _) => "taken from uninitialized heap memory",
            (Place::Poison, _) => "taken from a freed block",
            _ => "at an invalid address",
        };
        f.write_str(text)
    }
}

struct Thread(u32);

impl Display for Thread {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        match self.0 {
            0 => f.write_str("a thread"),
            number => write!(f, "thread {number}"),
        }
    }
}
