//! Every module whose code was ever on a captured stack.
//!
//! A module stays in the history when it is unloaded. Once another takes its addresses, a new
//! epoch starts; a stack's epoch then says which of the two its frames mean. A module that comes
//! back unchanged to the same place is still the same module.

use super::file_tables::FileTables;
use super::{StackId, lock_if_safe};
use crate::sys::context::image;
use crate::sys::loader::{self, Object};
use crate::sys::lock::Lock;
use crate::sys::process::files;
use crate::sys::{private, proc};
use core::ffi::CStr;
use core::ops::{ControlFlow, Range};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};
use heapward_wire::record::{self, FileStamp};
use spin::Once;
use syscalls::Errno;

pub struct Module {
    /// Absolute, unless `/proc` is missing or the module has no file.
    pub path: &'static [u8],
    /// Empty if it has none.
    pub build_id: &'static [u8],
    /// Stands in for a missing build id.
    pub stamp: Option<FileStamp>,
    /// What was added to the file's addresses.
    pub bias: usize,
    pub range: Range<usize>,
    eh_frame_hdr: usize,
    /// Set with the history locked, so nobody waits for it.
    file_tables: Once<FileTables>,
    is_loaded: AtomicBool,
    first_epoch: u32,
    /// The epoch in which another module took its place.
    displaced_in: AtomicU32,
    older: Option<&'static Module>,
}

const NEVER: u32 = u32::MAX;
/// A line of the memory map with the longest path.
const PATH_BUFFER: usize = libc::PATH_MAX as usize + 128;

static NEWEST: AtomicPtr<Module> = AtomicPtr::new(core::ptr::null_mut());
static EPOCH: AtomicU32 = AtomicU32::new(0);
/// Taken to add a module. Holds the buffer for its path, which is too large for small stacks.
pub(super) static HISTORY: Lock<[u8; PATH_BUFFER]> = Lock::new([0; PATH_BUFFER]);

impl Module {
    pub fn record(&self, key: u32) -> record::Module<'static> {
        record::Module { key, path: self.path, build_id: self.build_id, stamp: self.stamp }
    }

    pub(super) fn eh_frame_hdr(&self) -> usize {
        self.eh_frame_hdr
    }

    /// The module must be loaded. `None` in a signal handler that interrupted a critical section.
    pub(super) fn file_tables(&self) -> Option<&FileTables> {
        self.file_tables.get().or_else(|| {
            let (mut buffer, _) = lock_if_safe(&HISTORY).filter(|&(_, may_allocate)| may_allocate)?;
            let object = loader::find(self.range.start)?;
            buffer.get_mut(..self.path.len())?.copy_from_slice(self.path);
            *buffer.get_mut(self.path.len())? = 0;
            let path = CStr::from_bytes_until_nul(&*buffer).ok()?;
            Some(self.file_tables.call_once(|| FileTables::read(path, &self.record(0), &object).unwrap_or_default()))
        })
    }

    fn is_at(&self, object: &Object) -> bool {
        self.bias == object.bias && self.eh_frame_hdr == object.eh_frame_hdr
    }

    fn is_behind(&self, frames: &[usize], epoch: u32) -> bool {
        let holds = |frame: &usize| self.range.contains(&frame.wrapping_sub(1));
        (self.first_epoch..self.displaced_in.load(Relaxed)).contains(&epoch) && frames.iter().any(holds)
    }
}

fn all() -> impl Iterator<Item = &'static Module> {
    // SAFETY: modules are complete when published, and never freed.
    let newest = unsafe { NEWEST.load(Acquire).as_ref() };
    core::iter::successors(newest, |module| module.older)
}

fn loaded() -> impl Iterator<Item = &'static Module> {
    all().filter(|module| module.is_loaded.load(Acquire))
}

/// Visits, once each, the modules that held the frames of `stack` when it was captured.
pub fn for_stack(stack: StackId, visit: impl FnMut(&'static Module)) {
    if let Some(stored) = stack.stored() {
        let behind = all().filter(|module| module.is_behind(stored.frames(), stored.epoch()));
        behind.for_each(visit);
    }
}

/// The path of the loaded module that holds `pc`.
pub fn path_at(pc: usize) -> Option<&'static [u8]> {
    register(pc).map(|module| module.path)
}

pub fn is_in_libc(addr: usize) -> bool {
    LIBC.contains(addr)
}

pub(super) fn epoch() -> u32 {
    EPOCH.load(Acquire)
}

/// Whether `frames` meant other code in `epoch` than they do now.
pub(super) fn has_changed_since(frames: &[usize], epoch: u32) -> bool {
    all().any(|module| module.displaced_in.load(Relaxed) != NEVER && module.is_behind(frames, epoch))
}

/// Visits the range of each module that was unloaded since the last sweep.
pub(super) fn sweep(mut visit: impl FnMut(Range<usize>)) {
    for module in loaded() {
        if !loader::find(module.range.start).is_some_and(|object| module.is_at(&object)) {
            visit(module.range.clone());
            module.is_loaded.store(false, Release);
        }
    }
}

/// The loaded module that holds `pc`, which this adds to the history if need be.
pub(super) fn register(pc: usize) -> Option<&'static Module> {
    let object = loader::find(pc)?;
    let known = || loaded().find(|module| module.is_at(&object) && module.range.contains(&pc));
    known().or_else(|| {
        let (mut buffer, may_allocate) = lock_if_safe(&HISTORY)?;
        known().or_else(|| may_allocate.then(|| add(&object, &mut buffer))?)
    })
}

/// The history must be locked.
#[cold]
fn add(object: &Object, buffer: &mut [u8; PATH_BUFFER]) -> Option<&'static Module> {
    let range = object.range()?;
    let build_id = object.build_id();
    let stamp = if build_id.is_empty() { stamp_of(object, range.start, buffer) } else { None };
    let path = path_of(object, range.start, buffer);
    let in_the_way = || {
        all().filter(|old| {
            let overlaps = old.range.start < range.end && range.start < old.range.end;
            overlaps && old.displaced_in.load(Relaxed) == NEVER
        })
    };
    let is_same_file = |old: &Module| (old.path, old.build_id, old.stamp) == (path, build_id, stamp);
    if let Some(old) = in_the_way().find(|old| old.is_at(object) && old.range == range && is_same_file(old)) {
        old.is_loaded.store(true, Release);
        return Some(old);
    }

    let start = private::permanent(size_of::<Module>() + path.len() + build_id.len())?;
    let mut end = start + size_of::<Module>();
    let mut keep = |bytes: &[u8]| {
        // SAFETY: the new memory has room for both strings, and lasts.
        let kept = unsafe { core::slice::from_raw_parts_mut(end as *mut u8, bytes.len()) };
        kept.copy_from_slice(bytes);
        end += bytes.len();
        &*kept
    };
    let epoch = epoch() + u32::from(in_the_way().next().is_some());
    for old in in_the_way() {
        old.is_loaded.store(false, Release);
        old.displaced_in.store(epoch, Relaxed);
    }
    let module = Module {
        path: keep(path),
        build_id: keep(build_id),
        stamp,
        bias: object.bias,
        range,
        eh_frame_hdr: object.eh_frame_hdr,
        file_tables: Once::new(),
        is_loaded: AtomicBool::new(true),
        first_epoch: epoch,
        displaced_in: AtomicU32::new(NEVER),
        older: all().next(),
    };
    // SAFETY: the memory is new, aligned and large enough.
    unsafe { (start as *mut Module).write(module) };
    EPOCH.store(epoch, Release);
    NEWEST.store(start as *mut Module, Release);
    all().next()
}

/// The loader has no name for the executable, and keeps relative names as they were given.
fn path_of<'a>(object: &'a Object, start: usize, buffer: &'a mut [u8]) -> &'a [u8] {
    let name = object.name();
    if name.starts_with(b"/") {
        return name;
    }
    if name.is_empty() && loader::is_interpreter() {
        // An emulator rewrites only the first, which is gone once the main thread has exited.
        let len = match files::read_link(c"/proc/self/exe", buffer) {
            0 => files::read_link(c"/proc/thread-self/exe", buffer),
            len => len,
        };
        return &buffer[..len];
    }
    let mapped = mapped_file(start, buffer).ok().flatten();
    mapped.and_then(|(path, _)| buffer.get(path)).unwrap_or(name)
}

/// The module's path may lead to another file already, so the kernel is asked which one is mapped.
fn stamp_of(object: &Object, start: usize, buffer: &mut [u8]) -> Option<FileStamp> {
    let (path, inode) = match mapped_file(start, buffer) {
        Ok(found) => found.map(|(path, inode)| (path, Some(inode)))?,
        Err(_) => {
            buffer.get_mut(..object.name().len())?.copy_from_slice(object.name());
            (0..object.name().len(), None)
        }
    };
    *buffer.get_mut(path.end)? = 0;
    let status = files::status(CStr::from_bytes_until_nul(&buffer[path.start..]).ok()?)?;
    // overlayfs may put the number of a layer in the upper bits.
    inode.is_none_or(|inode| inode as u32 == status.st_ino as u32).then(|| files::stamp(&status))
}

/// The file that is mapped at `start`: where in `buffer` its path is, and its inode.
fn mapped_file(start: usize, buffer: &mut [u8]) -> Result<Option<(Range<usize>, usize)>, Errno> {
    let base = buffer.as_ptr() as usize;
    proc::maps::for_each(buffer, |mapping| {
        let at = (mapping.name.as_ptr() as usize).wrapping_sub(base);
        if mapping.range.contains(&start) && mapping.inode != 0 {
            ControlFlow::Break((at..at + mapping.name.len(), mapping.inode))
        } else {
            ControlFlow::Continue(())
        }
    })
}

/// The range of the module that holds an address, found once.
pub(super) struct Extent {
    start: AtomicUsize,
    end: AtomicUsize,
    inside: fn() -> usize,
}

pub(super) static LOADER: Extent = Extent::around(loader::base);
static LIBC: Extent = Extent::around(|| image::libc().start);
/// In unit tests our code is the program, so its frames must be kept.
pub(super) static OURS: Extent = Extent::around(|| if cfg!(test) { 0 } else { &raw const OURS as usize });

impl Extent {
    const fn around(inside: fn() -> usize) -> Self {
        Self { start: AtomicUsize::new(0), end: AtomicUsize::new(0), inside }
    }

    #[inline]
    pub fn contains(&self, addr: usize) -> bool {
        if self.end.load(Acquire) == 0 {
            self.find();
        }
        (self.start.load(Relaxed)..self.end.load(Relaxed)).contains(&addr)
    }

    #[cold]
    fn find(&self) {
        let range = loader::find((self.inside)()).and_then(|object| object.range());
        let range = range.unwrap_or(1..1);
        self.start.store(range.start, Relaxed);
        self.end.store(range.end, Release);
    }
}
