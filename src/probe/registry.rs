//! The images that are mapped. Signal handlers read the list, so it has no lock, and its nodes are
//! reused but never freed.

use crate::sys::{loader, memory, private};
use core::ops::Range;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicUsize, fence};
use heapward_wire::probes::image::{Function, Image};

static IS_ON: AtomicBool = AtomicBool::new(false);
static NEWEST: AtomicPtr<Node> = AtomicPtr::new(core::ptr::null_mut());

/// Whether this process probes the modules that it can.
#[inline(always)]
pub fn is_on() -> bool {
    IS_ON.load(Relaxed)
}

pub(super) fn turn_on() {
    IS_ON.store(true, Relaxed);
}

/// A node's version counts up through these, so no thread takes a later module for an earlier one.
const FREE: usize = 0;
const FILLING: usize = 1;
const LIVE: usize = 2;
const PHASES: usize = 3;

struct Node {
    older: AtomicPtr<Node>,
    version: AtomicUsize,
    /// The module's start and end, the image's, and the module's `eh_frame_hdr`.
    words: [AtomicUsize; 5],
}

/// A module with an image.
#[derive(Clone)]
pub(super) struct Probed {
    pub module: Range<usize>,
    pub mapping: Range<usize>,
    eh_frame_hdr: usize,
    node: &'static Node,
    version: usize,
}

impl Probed {
    /// The module must stay loaded while this is used, as it does while a thread is in it.
    pub fn image(&self) -> Option<Image<'static>> {
        // SAFETY: the mapping lasts as long as the module, and its tables never change.
        unsafe { view(&self.mapping) }
    }

    /// A function's flag. Writing it takes write access to the image.
    pub fn withdrawn(&self, image: &Image, function: &Function) -> &'static AtomicU8 {
        let index = (&raw const *function as usize - image.functions.as_ptr() as usize) / size_of::<Function>();
        // SAFETY: `Image::new` has checked that the table has a byte for each function.
        unsafe { AtomicU8::from_ptr((self.mapping.start + image.header.withdrawn.start as usize + index) as *mut u8) }
    }

    pub fn distance(&self) -> i64 {
        self.mapping.start.wrapping_sub(self.module.start) as i64
    }

    /// glibc unloads some modules without a call that we see.
    pub fn is_loaded(&self) -> bool {
        loader::unwind_tables_at(self.module.start) == Some(self.eh_frame_hdr)
    }

    /// For a module that is gone.
    pub fn remove(self) {
        if self.node.version.compare_exchange(self.version, self.version + 1, AcqRel, Relaxed).is_ok() {
            // SAFETY: the mapping is ours, and only its module led there.
            unsafe { memory::unmap(self.mapping.start, self.mapping.len()) };
        }
    }
}

/// # Safety
/// The range must be mapped for as long as the result is used.
pub(super) unsafe fn view(mapping: &Range<usize>) -> Option<Image<'static>> {
    // SAFETY: the caller's promise.
    Image::new(unsafe { core::slice::from_raw_parts(mapping.start as *const u8, mapping.len()) })
}

fn nodes() -> impl Iterator<Item = &'static Node> {
    // SAFETY: nodes are never freed.
    let follow = |link: &AtomicPtr<Node>| unsafe { link.load(Acquire).as_ref() };
    core::iter::successors(follow(&NEWEST), move |node| follow(&node.older))
}

pub(super) fn all() -> impl Iterator<Item = Probed> {
    nodes().filter_map(|node| {
        let version = node.version.load(Acquire);
        let [start, end, first, last, eh_frame_hdr] = node.words.each_ref().map(|word| word.load(Relaxed));
        fence(Acquire);
        let is_whole = version % PHASES == LIVE && node.version.load(Relaxed) == version;
        is_whole.then_some(Probed { module: start..end, mapping: first..last, eh_frame_hdr, node, version })
    })
}

pub fn for_each_image(visit: impl FnMut(Range<usize>)) {
    all().map(|probed| probed.mapping).for_each(visit);
}

/// Whether all of these pages are one image's.
#[inline(never)]
pub fn is_in_image(start: usize, len: usize) -> bool {
    all().any(|it| it.mapping.contains(&start) && len <= it.mapping.end.next_multiple_of(memory::PAGE) - start)
}

pub(super) fn add(module: Range<usize>, mapping: Range<usize>, eh_frame_hdr: usize) -> Option<Probed> {
    let claim = |node: &&Node| {
        let take = |version| (version % PHASES == FREE).then_some(version + FILLING);
        node.version.fetch_update(AcqRel, Relaxed, take).is_ok()
    };
    let node = nodes().find(claim).or_else(|| {
        // SAFETY: zeros are a free node.
        let node: &Node = unsafe { private::zeroed::<Node>() }?;
        node.version.store(FILLING, Relaxed);
        let push = |older| {
            node.older.store(older, Relaxed);
            Some((&raw const *node).cast_mut())
        };
        NEWEST.fetch_update(Release, Relaxed, push).ok().map(|_| node)
    })?;
    // A reader that sees a new word must also see that the version has changed.
    fence(Release);
    let words = [module.start, module.end, mapping.start, mapping.end, eh_frame_hdr];
    node.words.iter().zip(words).for_each(|(word, value)| word.store(value, Relaxed));
    let version = node.version.fetch_add(1, Release) + 1;
    Some(Probed { module, mapping, eh_frame_hdr, node, version })
}
