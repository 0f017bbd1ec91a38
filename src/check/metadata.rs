//! A block's metadata, packed into the words that the heap keeps away from the block.

use crate::report::Event;
use crate::stack::StackId;
use heapward_wire::finding::Function;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The chunk has never held a block.
    Empty,
    /// Freed, with its poison complete. A slot keeps it until it is used again.
    Poisoned,
    /// Freed, with nothing known of its contents.
    Freed,
    Live,
}

/// Bit offset and width. The low byte belongs to the leak scan.
struct Field(u32, u32);

const FUNCTION: Field = Field(8, 4);
const STACK: Field = Field(12, 26);
const THREAD: Field = Field(38, 11);
/// These two are for slots. Larger chunks have a second word instead. The lead is inverted, so that
/// live blocks with the least lead have the highest values.
const SLOT_SIZE: Field = Field(49, 10);
const SLOT_LEAD: Field = Field(59, 3);
/// For a larger chunk in quarantine, in the place of a slot's size.
const CLOSED: Field = Field(49, 1);
const STATE: Field = Field(62, 2);
const WIDE_LEAD: Field = Field(0, 6);
const WIDE_SIZE: Field = Field(6, 58);

/// The least distance from a chunk's start to its block's.
pub const MIN_LEAD: usize = 16;

impl Field {
    #[inline(always)]
    const fn max(&self) -> u64 {
        (1 << self.1) - 1
    }

    #[inline(always)]
    const fn get(&self, word: u64) -> usize {
        (word >> self.0 & self.max()) as usize
    }

    #[inline(always)]
    const fn put(&self, value: usize) -> u64 {
        (value as u64) << self.0
    }
}

/// The inverse of `function as u8`, with no table.
#[inline(always)]
fn function_numbered(number: u8) -> Function {
    // SAFETY: the enum is a `u8` whose values are those below the length of `ALL`.
    unsafe { core::mem::transmute::<u8, Function>(number % Function::ALL.len() as u8) }
}

/// Who did what, and the state in which that left the block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata(pub u64);

impl Metadata {
    /// Threads with a number too large for the field are recorded as unknown.
    #[inline(always)]
    pub fn new(state: State, function: Function, event: Event) -> Self {
        let thread = if u64::from(event.thread) <= THREAD.max() { event.thread } else { 0 };
        Self(
            STATE.put(state as usize)
                | FUNCTION.put(function as usize)
                | STACK.put(event.stack.bits() as usize)
                | THREAD.put(thread as usize),
        )
    }

    #[inline(always)]
    pub fn state(self) -> State {
        match STATE.get(self.0) {
            0 => State::Empty,
            1 => State::Poisoned,
            2 => State::Freed,
            _ => State::Live,
        }
    }

    #[inline(always)]
    pub fn with_state(self, state: State) -> Self {
        Self(self.0 & !STATE.put(STATE.max() as usize) | STATE.put(state as usize))
    }

    /// Not for a slot. See `closed_pages`.
    pub fn has_closed_pages(self) -> bool {
        CLOSED.get(self.0) != 0
    }

    pub fn with_closed_pages(self, closed: bool) -> Self {
        Self(self.0 & !CLOSED.put(1) | CLOSED.put(closed.into()))
    }

    /// For a slot: the same block, but no longer an ordinary one, so that the hot paths pass it on.
    pub fn annotated(self) -> Self {
        if self.ordinary_live_size() < 0 { self } else { Self(self.0 & !SLOT_LEAD.put(SLOT_LEAD.max() as usize)) }
    }

    /// What stays the same for as long as a block keeps its state.
    pub fn without_scan_bits(self) -> u64 {
        self.0 >> u8::BITS
    }

    #[inline(always)]
    pub fn function(self) -> Function {
        function_numbered(FUNCTION.get(self.0) as u8)
    }

    pub fn with_function(self, function: Function) -> Self {
        Self(self.0 & !FUNCTION.put(FUNCTION.max() as usize) | FUNCTION.put(function as usize))
    }

    #[inline(always)]
    pub fn may_be_released_by(self, by: Function) -> bool {
        /// For each function, a bit for each that it releases. `misuse::judge_alignment` sees to the
        /// blocks of an aligned `new`.
        static FAMILIES: [u16; Function::ALL.len()] = {
            let (mut families, mut pair) = ([0; Function::ALL.len()], 0);
            while pair < families.len() * families.len() {
                let (a, b) = (pair / families.len(), pair % families.len());
                let (by, allocator) = (Function::ALL[a], Function::ALL[b]);
                families[a] |=
                    ((by.releaser() as u8 == allocator.releaser() as u8 && !allocator.is_aligned_new()) as u16) << b;
                pair += 1;
            }
            families
        };
        u32::from(FAMILIES[by as usize]) >> FUNCTION.get(self.0) & 1 != 0
    }

    /// For a slot: the size of its block if that is live and has the least lead, or else below zero.
    #[inline(always)]
    pub fn ordinary_live_size(self) -> isize {
        let ordinary_and_live = STATE.put(State::Live as usize) | SLOT_LEAD.put(SLOT_LEAD.max() as usize);
        (self.0 >> SLOT_SIZE.0) as isize - (ordinary_and_live >> SLOT_SIZE.0) as isize
    }

    #[inline(always)]
    pub fn stack_bits(self) -> usize {
        STACK.get(self.0)
    }

    #[inline]
    pub fn event(self) -> Event {
        Event { stack: StackId::from_bits(self.stack_bits() as u32), thread: THREAD.get(self.0) as u32 }
    }
}

/// Where a block lies in its chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// A power of two, and at least `MIN_LEAD`.
    pub lead: usize,
    pub size: usize,
}

impl Extent {
    #[inline(always)]
    fn lead_bits(self) -> usize {
        (self.lead / MIN_LEAD).trailing_zeros() as usize
    }

    /// The bits to add to a slot's metadata.
    #[inline(always)]
    pub fn in_slot(self) -> u64 {
        SLOT_LEAD.put(SLOT_LEAD.max() as usize - self.lead_bits()) | SLOT_SIZE.put(self.size)
    }

    #[inline(always)]
    pub fn of_slot(metadata: Metadata) -> Self {
        // No slot has the longest lead, so its value is free for `Metadata::annotated`.
        const LEADS: [u16; 8] = [16, 1024, 512, 256, 128, 64, 32, 16];
        Self { lead: LEADS[SLOT_LEAD.get(metadata.0)].into(), size: SLOT_SIZE.get(metadata.0) }
    }

    #[inline(always)]
    pub fn in_second_metadata(self) -> u64 {
        WIDE_LEAD.put(self.lead_bits()) | WIDE_SIZE.put(self.size)
    }

    #[inline(always)]
    pub fn of_second_metadata(metadata: u64) -> Self {
        Self { lead: MIN_LEAD << WIDE_LEAD.get(metadata), size: WIDE_SIZE.get(metadata) }
    }
}

const _: () = assert!((crate::heap::SMALL_MAX - MIN_LEAD) as u64 <= SLOT_SIZE.max());
