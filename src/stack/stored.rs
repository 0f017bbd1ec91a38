//! A stored stack, with its recipe.
//!
//! ```text
//! place n-1 … place 0 │ header │ frame 0 … frame n-1 │ links
//! ```
//!
//! The places run backwards, so that the hot path finds all at constant offsets from the header.

use super::recipe::{self, Difference, Link, Recipe};
use super::walk::{Backtrace, WORD};
use super::{StackId, modules};
use crate::sys::entry::Caller;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The hot path compares this many frames at a time; stored stacks are padded to a multiple.
pub const GROUP: usize = 4;
/// The default depth, up to which the comparison has no loop.
const UNROLLED: usize = 16;

#[repr(C, align(8))]
struct Header {
    /// This stack without the frames that reports leave out; most often its own id.
    shown: StackId,
    /// How many bytes of stack the recipe spans; 0 if there is none.
    extent: u32,
    epoch: u32,
    /// The latest epoch in which the frames were found to mean what they did.
    confirmed_in: AtomicU32,
    len: u8,
    links: u8,
}

/// Complete, and never changed or freed.
#[derive(Clone, Copy)]
pub struct StoredStack(NonNull<Header>);

impl StoredStack {
    /// The size of a stored stack with room for `capacity` frames, a multiple of `GROUP`.
    pub const fn bytes(capacity: usize) -> usize {
        size_of::<Header>() + capacity * (size_of::<u16>() + WORD + size_of::<Link>())
    }

    /// # Safety
    /// The `bytes(capacity)` bytes at `start` must hold a stored stack, or be written before any other use.
    #[inline(always)]
    pub unsafe fn in_bytes(start: usize, capacity: usize) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::at(start + capacity * size_of::<u16>()) }
    }

    /// # Safety
    /// Its bytes must be all zeros, unshared, and large enough for `backtrace`.
    pub unsafe fn write(self, backtrace: &Backtrace, recipe: Option<&Recipe>, shown: StackId) {
        let (frames, epoch) = (backtrace.frames(), modules::epoch());
        let (places, links) = recipe.map_or((&[][..], &[][..]), |it| (&it.places, &it.links));
        let extent = places.last().map_or(0, |&last| (u32::from(last) + 1) * WORD as u32);
        // SAFETY: the caller's promise. The padding repeats the first frame, with the place 0 that new
        // memory holds.
        unsafe {
            self.0.write(Header {
                shown,
                extent,
                epoch,
                confirmed_in: AtomicU32::new(epoch),
                len: frames.len() as u8,
                links: links.len() as u8,
            });
            for index in 0..frames.len().next_multiple_of(GROUP) {
                self.frame(index).write(*frames.get(index).unwrap_or(&frames[0]));
            }
            for (index, &place) in places.iter().enumerate() {
                self.place(index).write(place);
            }
            for (index, &link) in links.iter().enumerate() {
                self.first_link().add(index).write(link);
            }
        }
    }

    #[inline(always)]
    pub fn address(self) -> usize {
        self.0.as_ptr() as usize
    }

    /// # Safety
    /// `address` must have come from [`StoredStack::address`].
    #[inline(always)]
    pub unsafe fn at(address: usize) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { NonNull::new_unchecked(address as *mut Header) })
    }

    #[inline(always)]
    fn header(self) -> &'static Header {
        // SAFETY: stored stacks are never freed.
        unsafe { self.0.as_ref() }
    }

    #[inline(always)]
    fn frame(self, index: usize) -> *mut usize {
        let first = self.0.as_ptr().wrapping_add(1).cast::<usize>();
        first.wrapping_add(index)
    }

    #[inline(always)]
    fn place(self, index: usize) -> *mut u16 {
        self.0.as_ptr().cast::<u16>().wrapping_sub(index + 1)
    }

    #[inline(always)]
    fn first_link(self) -> *mut Link {
        self.frame(usize::from(self.header().len).next_multiple_of(GROUP)).cast()
    }

    #[inline(always)]
    fn links(self) -> &'static [Link] {
        // SAFETY: they follow the frames.
        unsafe { core::slice::from_raw_parts(self.first_link(), self.header().links.into()) }
    }

    #[inline(always)]
    pub fn frames(self) -> &'static [usize] {
        // SAFETY: `len` frames follow the header.
        unsafe { core::slice::from_raw_parts(self.frame(0), self.header().len.into()) }
    }

    #[inline(always)]
    pub fn shown(self) -> StackId {
        self.header().shown
    }

    pub fn epoch(self) -> u32 {
        self.header().epoch
    }

    pub fn has_recipe(self) -> bool {
        self.header().extent != 0
    }

    /// False once another module has taken the addresses of one of its frames.
    #[inline]
    pub fn is_current(self) -> bool {
        let (header, epoch) = (self.header(), modules::epoch());
        if header.confirmed_in.load(Relaxed) != epoch {
            if modules::has_changed_since(self.frames(), header.epoch) {
                return false;
            }
            header.confirmed_in.store(epoch, Relaxed);
        }
        true
    }

    #[inline(always)]
    pub fn has_links(self) -> bool {
        self.header().links != 0
    }

    /// Whether the recipe stays within `room` bytes of the innermost return address.
    #[inline(always)]
    pub fn fits_in(self, room: usize) -> bool {
        self.header().extent as usize <= room
    }

    /// Looks for each frame in its place. The result stands only if `links_hold` for it.
    ///
    /// # Safety
    /// The stored stack must have a recipe, which fits in readable stack.
    #[inline(always)]
    pub unsafe fn compare(self, caller: Caller) -> Result<(), Difference> {
        let base = (caller.stack_pointer() - WORD) as *const usize;
        let len = usize::from(self.header().len);
        let compare = |index: usize| {
            // SAFETY: the stored stack is padded to whole groups, and no place lies past its extent.
            let (found, expected) = unsafe {
                let slot = base.add(usize::from(*self.place(index)));
                (slot.read_unaligned(), *self.frame(index))
            };
            (found == expected).then_some(()).ok_or(Difference { index, found })
        };
        for index in 0..UNROLLED {
            if index != 0 && index.is_multiple_of(GROUP) && index >= len {
                return Ok(());
            }
            compare(index)?;
        }
        (UNROLLED..len).try_for_each(compare)
    }

    /// Whether `compare` looked in the right places, as far as it got.
    ///
    /// # Safety
    /// As for `compare`, which must have given `outcome`.
    #[inline(always)]
    pub unsafe fn links_hold(self, caller: Caller, outcome: Result<(), Difference>) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            let end = outcome.map_or_else(|it| *self.place(it.index), |()| u16::MAX);
            recipe::links_hold(self.links(), end, caller)
        }
    }

    /// Compares the stored stack, which must have a recipe, with any stack.
    #[inline(never)]
    pub fn replay(self, caller: Caller) -> Result<(), Difference> {
        let frames = self.frames().iter().enumerate();
        // SAFETY: there is a place for each frame.
        let placed = frames.map(|(index, &frame)| (unsafe { *self.place(index) }, frame));
        recipe::replay(caller, placed, self.links())
    }
}
