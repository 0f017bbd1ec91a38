//! What `heapward uninit` and `heapward oom` tell the library, and what it tells them.

use crate::finding::Function;
use crate::probes::uses::Match;
use crate::record::PackedStack;
use serde::{Deserialize, Serialize};

/// The file in the directory of records that holds a [`Plan`].
pub const PLAN_FILE: &str = "plan";
pub const LONGEST_PLAN: usize = 16 << 20;
/// Short enough to type, and exact as a JSON number.
pub const LARGEST_ID: u64 = (1 << 48) - 1;

/// An allocation stack, with the first call that was seen from it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Site {
    /// A hash of modules and offsets, so the same in every process. Never 0.
    pub id: u64,
    pub function: Function,
    pub size: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Occasion {
    /// A process first allocated there.
    Reached(Site),
    /// A call from there was made to fail.
    Failed(Site),
    /// The process called `exit`.
    Exited,
    /// A probe, which is the innermost frame, first saw such a value.
    Saw(Sighting),
    /// The program declared bytes of a block to be defined. It is from one of these sites; 0 is none.
    Declared([u64; 2]),
}

/// A value that resembles a fill, and is certain to decide a branch or form an address.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sighting {
    pub found: Match,
    /// Tells the probes of one instruction apart.
    pub operand: [u8; 2],
    pub mask: u64,
    /// How many bits matched.
    pub evidence: u32,
    /// The branch or the access, from the probe.
    pub user: i32,
    pub is_address: bool,
    pub source: Option<Source>,
}

/// Where in a live block a value was read. It may have been copied there from another.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// The block's site is one of these.
    pub sites: [u64; 2],
    pub size: usize,
    pub offset: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Visit<'a> {
    pub occasion: Occasion,
    #[serde(borrow)]
    pub stack: PackedStack<'a>,
}

/// What new memory holds instead of zeros. Each exposes a use that the others can miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fill {
    /// Close to the greatest integer, `float` and `double`: it wins a search for a maximum.
    High,
    /// Close to the lowest `float` and `double`, and a negative integer.
    Low,
    /// Every flag is set. As a NaN it survives any sum or product.
    AllBits,
    /// Exactly `true`.
    Ones,
    /// No two words are alike, for when one unwritten value is compared with another.
    Noise,
    /// One of the bytes that probes of uses look for. It turns them on, in place of the usual probes.
    Probed(u8),
}

impl Fill {
    pub const ALL: [Self; 5] = [Self::High, Self::AllBits, Self::Low, Self::Ones, Self::Noise];

    /// The byte that it repeats, if it does.
    pub fn byte(self) -> Option<u8> {
        match self {
            Self::High => Some(0x7f),
            Self::Low => Some(0xfe),
            Self::AllBits => Some(0xff),
            Self::Ones => Some(0x01),
            Self::Noise => None,
            Self::Probed(byte) => Some(byte),
        }
    }
}

/// Which sites get `fill`. All others get zeros.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan<'a> {
    pub fill: Fill,
    /// Whether `ids` are the sites that do not get it.
    pub is_inverted: bool,
    /// Ascending, each as 8 big-endian bytes.
    pub ids: &'a [u8],
}

impl<'a> Plan<'a> {
    pub fn selects(&self, id: u64) -> bool {
        let ids = self.ids.as_chunks().0;
        ids.binary_search(&id.to_be_bytes()).is_ok() != self.is_inverted
    }

    pub fn encode<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b mut [u8]> {
        let room = buffer.len().min(LONGEST_PLAN);
        postcard::to_slice(self, &mut buffer[..room]).ok()
    }

    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        postcard::from_bytes(bytes).ok()
    }
}
