//! The order in which the blocks of one quarantine were freed and, for probes, by whom.

use super::metadata::Metadata;
use crate::sys::relaxed::RelaxedAccess;
use core::iter::successors;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};

/// The low bits of an entry are its block's start.
pub const START_BITS: u32 = 48;

pub struct Place {
    pub entry: AtomicUsize,
    /// The address of the block's metadata, which its chunk's next block will write to.
    pub metadata: AtomicUsize,
}

pub struct Ring {
    /// The length is a power of two.
    places: &'static [Place],
    /// Null, or a word for each place.
    releases: *const AtomicU64,
    /// How many blocks have ever entered and left.
    pub entered: AtomicUsize,
    pub left: AtomicUsize,
    older: AtomicPtr<Ring>,
}

static NEWEST: AtomicPtr<Ring> = AtomicPtr::new(ptr::null_mut());

impl Ring {
    pub fn bytes(len: usize, keeps_releases: bool) -> usize {
        len * (size_of::<Place>() + usize::from(keeps_releases) * size_of::<AtomicU64>())
    }

    /// # Safety
    /// `ring`, and [`Self::bytes`] at `space`, must be new, permanent, aligned and zero. `len` must be a
    /// power of two.
    pub unsafe fn create(ring: *mut Self, space: usize, len: usize, keeps_releases: bool) {
        // SAFETY: the caller's promise.
        let ring = unsafe {
            (&raw mut (*ring).places).write(core::slice::from_raw_parts(space as *const Place, len));
            &mut *ring
        };
        if keeps_releases {
            ring.releases = ring.places.as_ptr_range().end.cast();
            let own = ptr::from_mut(ring);
            let _ = NEWEST.fetch_update(Release, Relaxed, |older| {
                ring.older.store(older, Relaxed);
                Some(own)
            });
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.places.len()
    }

    #[inline(always)]
    pub fn place(&self, position: usize) -> &Place {
        // SAFETY: the length is a power of two, so the masked position is below it.
        unsafe { self.places.get_unchecked(position & (self.len() - 1)) }
    }

    #[inline(always)]
    fn release(&self, position: usize) -> Option<&AtomicU64> {
        // SAFETY: as in `place`.
        (!self.releases.is_null()).then(|| unsafe { &*self.releases.add(position & (self.len() - 1)) })
    }

    /// Notes who freed the block that enters next, and returns true, if this ring keeps that.
    #[inline(always)]
    pub fn keep_release(&self, release: Metadata) -> bool {
        self.release(self.entered.get()).map(|word| word.set(release.0)).is_some()
    }
}

/// Who freed the block at `start`, while it is in a quarantine. It searches them all, so it is for reports.
#[cold]
pub fn release_of(start: usize) -> Option<Metadata> {
    // SAFETY: links are null, or point to rings that are complete and permanent.
    let follow = |link: &AtomicPtr<Ring>| unsafe { link.load(Acquire).as_ref() };
    successors(follow(&NEWEST), |ring| follow(&ring.older)).find_map(|ring| {
        let mut positions = ring.left.get()..ring.entered.get();
        let position = positions.rfind(|&position| ring.place(position).entry.get() % (1 << START_BITS) == start)?;
        Some(Metadata(ring.release(position)?.get()))
    })
}
