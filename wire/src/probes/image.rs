//! The image of a module: a copy of its code with probes, and the patches that lead there.
//!
//! ```text
//! | header | copied functions | stubs | sites | functions | patches | spans | islands | fixups | withdrawn |
//! ```
//!
//! The library maps it whole. *Addresses* count from the module's first, and *offsets* from the
//! image's start. Images live only in the cache of the build that made them.

use super::coverage::Coverage;
use super::site::Stub;
use bytemuck::{Pod, Zeroable};
use core::hash::Hasher;
use core::ops::Range;

pub const MAGIC: [u8; 8] = *b"heapwp01";

/// Offsets leave three bits for a [`State`].
pub const LARGEST: usize = 1 << 29;

/// How far outside its module an instruction may point, as compilers do with biased addresses.
pub const MARGIN: u64 = 16 << 20;

pub const JUMP: u8 = 0xe9;
pub const JUMP_LEN: usize = 5;

/// The start of a function, which mocking libraries save and write back.
pub const HEAD: usize = 32;

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Header {
    pub magic: [u8; 8],
    /// What the stubs call. The library fills it in.
    pub callback: u64,
    /// The module's first address, as its file has it.
    pub base: u64,
    /// From there to where the image must lie, unless its fixups are applied.
    pub distance: i64,
    /// The module's length in memory.
    pub extent: u32,
    /// An `Obstacle`, or 0.
    pub obstacle: u32,
    pub len: u32,
    pub coverage: Coverage,
    pub stubs: Table,
    pub functions: Table,
    pub patches: Table,
    pub spans: Table,
    /// The addresses, in order, of the jumps that short jumps lead to.
    pub islands: Table,
    /// The offsets of the 32-bit displacements that lead from the image to the module.
    pub fixups: Table,
    /// A byte for each function, which the library sets if the function has no patches in place.
    pub withdrawn: Table,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Table {
    pub start: u32,
    pub end: u32,
}

impl Table {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A function that has a copy or patches. They are in the order of their addresses.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Function {
    /// The [`fingerprint`] of its bytes in the file.
    pub fingerprint: u64,
    /// With the padding after it, if that may be patched.
    pub addresses: Table,
    /// Indexes. The last span only ends the one before.
    pub spans: Table,
    pub patches: Table,
    /// The offset of a 5-byte nop before its copy, or 0. Calls and jumps from other functions come
    /// here, and no springboard does, so a jump in its place sends them back to the original.
    pub entry: u32,
    pub probed_accesses: u32,
}

/// A short jump; or a jump or call whose target is in the image, as if that lay at address 0.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Patch {
    pub address: u32,
    pub len: u16,
    pub old: [u8; JUMP_LEN],
    pub new: [u8; JUMP_LEN],
}

impl Patch {
    /// The bytes to write, for an image at this `distance`. Only the first `len` count.
    pub fn bytes(&self, distance: i64) -> [u8; JUMP_LEN] {
        let mut bytes = self.new;
        if let [_, displacement @ ..] = &mut bytes
            && usize::from(self.len) == JUMP_LEN
        {
            *displacement = i32::from_le_bytes(*displacement).wrapping_add(distance as i32).to_le_bytes();
        }
        bytes
    }
}

/// What a thread's registers mean while it is in a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The original's instructions, each as long as it is there.
    Verbatim,
    /// As before the instruction at `address`, but for flags that nothing reads.
    Before,
    /// The same, in a probe. The span ends with the displacement of its stub.
    Probing,
    /// As `Before`, with the stack pointer past the red zone.
    Lowered,
    /// As `Lowered`, and `rcx` is pushed. If it reads memory, it ends as `Probing` does.
    Saved,
    /// As `Before`, and the return address of the call at `address` is pushed.
    Calling,
}

/// A stretch of the copy, which ends where the next starts.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Span {
    offset_and_state: u32,
    pub address: u32,
}

impl Span {
    pub fn new(offset: usize, state: State, address: u32) -> Self {
        Self { offset_and_state: (offset as u32) << 3 | state as u32, address }
    }

    pub fn offset(self) -> usize {
        (self.offset_and_state >> 3) as usize
    }

    pub fn state(self) -> State {
        use State::*;
        [Verbatim, Before, Probing, Lowered, Saved, Calling, Before, Before][self.offset_and_state as usize % 8]
    }
}

/// `head` is the first [`HEAD`] bytes of a function, or all of a shorter one.
pub fn fingerprint(head: &[u8], rest: &[u8]) -> u64 {
    let mut hasher = core::hash::BuildHasher::build_hasher(&foldhash::fast::FixedState::default());
    hasher.write(head);
    hasher.write(rest);
    hasher.finish()
}

/// An image whose tables lie within it.
#[derive(Clone, Copy)]
pub struct Image<'a> {
    pub header: &'a Header,
    pub stubs: &'a [Stub],
    pub functions: &'a [Function],
    pub patches: &'a [Patch],
    pub spans: &'a [Span],
    pub islands: &'a [u32],
}

impl<'a> Image<'a> {
    /// `bytes` must be aligned to 8.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        fn table<T: Pod>(bytes: &[u8], table: Table) -> Option<&[T]> {
            bytemuck::try_cast_slice(bytes.get(table.range())?).ok()
        }
        let header: &Header = bytemuck::try_from_bytes(bytes.get(..size_of::<Header>())?).ok()?;
        (header.magic == MAGIC && header.len as usize == bytes.len()).then_some(())?;
        table::<u32>(bytes, header.fixups)?;
        (header.withdrawn.range().len() == table::<Function>(bytes, header.functions)?.len()).then_some(())?;
        table::<u8>(bytes, header.withdrawn)?;
        Some(Self {
            header,
            stubs: table(bytes, header.stubs)?,
            functions: table(bytes, header.functions)?,
            patches: table(bytes, header.patches)?,
            spans: table(bytes, header.spans)?,
            islands: table(bytes, header.islands)?,
        })
    }

    pub fn function_at(&self, address: u32) -> Option<&'a Function> {
        let after = self.functions.partition_point(|function| function.addresses.start <= address);
        self.functions[..after].last().filter(|function| address < function.addresses.end)
    }

    pub fn patches_of(&self, function: &Function) -> &'a [Patch] {
        self.patches.get(function.patches.range()).unwrap_or_default()
    }

    /// The span that holds `offset`, and the offset of its end.
    pub fn span_at(&self, offset: usize) -> Option<(Span, usize)> {
        let after = self.spans.partition_point(|span| span.offset() <= offset);
        Some((*self.spans[..after].last()?, self.spans.get(after)?.offset()))
    }

    /// Where a thread that is about to run the instruction at `address` can go on in the copy.
    pub fn copy_of(&self, function: &Function, address: u32) -> Option<usize> {
        // The first span is the entry, and may have become a jump back.
        let spans = self.spans.get(function.spans.range())?.get(1..)?;
        let (before, [next, ..]) = spans.split_at(spans.partition_point(|span| span.address < address)) else {
            return None;
        };
        let verbatim = before.last().filter(|span| span.state() == State::Verbatim);
        let within = verbatim.map(|span| span.offset() + (address - span.address) as usize);
        Some(within.map_or(next.offset(), |offset| offset.min(next.offset())))
    }
}

/// Whether every displacement between an image and its module fits at this `distance`.
pub fn is_in_reach(header: &Header, distance: i64) -> bool {
    let lowest = distance.min(-(MARGIN as i64));
    let highest = (distance + i64::from(header.len)).max(i64::from(header.extent) + MARGIN as i64);
    highest - lowest <= i32::MAX.into()
}

/// Makes the code of a sound image right for another distance.
pub fn move_to(bytes: &mut [u8], distance: i64) {
    let header: &mut Header = bytemuck::from_bytes_mut(&mut bytes[..size_of::<Header>()]);
    let (shift, fixups) = (distance - core::mem::replace(&mut header.distance, distance), header.fixups.range());
    let (code, tables) = bytes.split_at_mut(fixups.start);
    for &offset in bytemuck::cast_slice::<u8, u32>(&tables[..fixups.len()]) {
        if let Some(field) = code.get_mut(offset as usize..).and_then(<[u8]>::first_chunk_mut) {
            *field = i32::from_le_bytes(*field).wrapping_sub(shift as i32).to_le_bytes();
        }
    }
}
