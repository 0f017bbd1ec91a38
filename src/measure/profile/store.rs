//! A process's profile file, mapped. See `heapward_wire::profile` for what is in it.

use crate::stack::{StackId, modules};
use crate::sys::memory::PAGE;
use crate::sys::process::files::{self, Owned, Text};
use crate::sys::process::growing::Growing;
use crate::sys::{options, process};
use bytemuck::Pod;
use core::fmt::Write;
use core::ops::Range;
use core::sync::atomic::{Ordering::Release, compiler_fence};
use heapward_wire::profile::{ENTRIES_AT, EntryHeader, FILE_PREFIX, Header, Site};
use heapward_wire::record::{Location, Record};

const FIRST_MAPPING: usize = 512 << 10;
const LONGEST: usize = 2 << 30;

pub struct Store {
    memory: Growing,
    /// The last page that was found writable.
    reached: usize,
    /// The minor and major page faults that new pages of the file have cost.
    pub own_faults: [u64; 2],
    /// The modules that were written last, by address, and their keys. One that drops out is just
    /// written again.
    modules: heapless::HistoryBuf<(usize, u32), 128>,
}

impl Store {
    pub fn create(path: &mut files::Path) -> Option<Self> {
        let (pid, now) = (process::id_from_kernel(), process::now());
        *path = Text::new();
        write!(path, "{}/{FILE_PREFIX}{pid}-{now}", options::get().records).ok()?;
        let flags = libc::O_RDWR | libc::O_CREAT | libc::O_EXCL;
        let file = Owned::open(path.c_str(), flags, 0o600).ok()?;
        let memory = Growing::of_file(&file, FIRST_MAPPING, LONGEST)?;
        let mut store = Self { memory, reached: usize::MAX, own_faults: [0; 2], modules: heapless::HistoryBuf::new() };
        let header = &mut store.reach::<Header>(0, 1)?[0];
        (header.pid, header.started_at) = (pid.into(), now);
        header.entries_end = ENTRIES_AT as u64;
        store.own_faults = [0; 2];
        Some(store)
    }

    /// `len` values at the offset `at`, if the file and the disk have room for them.
    pub fn reach<T: Pod>(&mut self, at: usize, len: usize) -> Option<&mut [T]> {
        let end = at + len * size_of::<T>();
        self.memory.extend_to(end)?;
        let pages = at / PAGE..end.div_ceil(PAGE);
        if pages != (self.reached..self.reached.wrapping_add(1)) {
            self.touch(pages)?;
        }
        // SAFETY: the bytes are mapped and writable, and only this store reaches them.
        let bytes = unsafe { core::slice::from_raw_parts_mut((self.memory.start() + at) as *mut u8, end - at) };
        Some(bytemuck::cast_slice_mut(bytes))
    }

    /// Fails where a store would raise SIGBUS.
    fn touch(&mut self, mut pages: Range<usize>) -> Option<()> {
        let (before, last) = (process::page_faults(libc::RUSAGE_THREAD), pages.end - 1);
        pages.all(|page| files::can_store(self.memory.start() + page * PAGE)).then_some(())?;
        let after = process::page_faults(libc::RUSAGE_THREAD);
        self.own_faults = [0, 1].map(|kind| self.own_faults[kind] + after[kind].saturating_sub(before[kind]));
        self.reached = last;
        Some(())
    }

    #[inline(always)]
    pub fn header(&mut self) -> &mut Header {
        // SAFETY: `create` reached it.
        unsafe { &mut *(self.memory.start() as *mut Header) }
    }

    /// # Safety
    /// `at` must have come from this store's `add_site`.
    #[inline(always)]
    pub unsafe fn header_and_site(&mut self, at: u32) -> (&mut Header, &mut Site) {
        // SAFETY: both were reached, and they do not overlap.
        unsafe {
            (&mut *(self.memory.start() as *mut Header), &mut *((self.memory.start() + at as usize) as *mut Site))
        }
    }

    /// Adds a site with no figures yet, and returns its offset.
    pub fn add_site(&mut self, stack: StackId) -> Option<u32> {
        let frames = stack.frames();
        let mut held = heapless::Vec::<(&modules::Module, u32), 16>::new();
        modules::for_stack(stack, |module| {
            held.extend(self.key_of(module).filter(|_| !held.is_full()).map(|key| (module, key)));
        });
        let locate = |address: usize| {
            let holder = held.iter().find(|(module, _)| module.range.contains(&address));
            let (module, bias) = holder.map_or((0, 0), |&(module, key)| (key, module.bias));
            Location { module, offset: address.wrapping_sub(bias) as u64 }
        };
        let len = size_of::<Site>() + frames.len() * Location::PACKED;
        self.append(EntryHeader::SITE, len, |entry| {
            let places = entry[size_of::<Site>()..].as_chunks_mut().0.iter_mut();
            places.zip(frames).for_each(|(place, &frame)| *place = locate(frame).pack());
        })
    }

    fn key_of(&mut self, module: &modules::Module) -> Option<u32> {
        let address = core::ptr::from_ref(module) as usize;
        if let Some(&(_, key)) = self.modules.iter().find(|(known, _)| *known == address) {
            return Some(key);
        }
        let key = self.header().entries_end as u32;
        let record = Record::Module(module.record(key));
        self.append(EntryHeader::MODULE, record.encoded_len()?, |entry| _ = record.encode(entry))?;
        self.modules.write((address, key));
        Some(key)
    }

    /// Returns the offset of what `fill` wrote.
    fn append(&mut self, kind: u32, len: usize, fill: impl FnOnce(&mut [u8])) -> Option<u32> {
        const HEADER: usize = size_of::<EntryHeader>();
        let at = self.header().entries_end as usize;
        let (header, entry) = self.reach::<u8>(at, HEADER + len)?.split_at_mut(HEADER);
        header.copy_from_slice(bytemuck::bytes_of(&EntryHeader { kind, len: len as u32 }));
        fill(entry);
        // A process that is killed here leaves no half-written entry.
        compiler_fence(Release);
        self.header().entries_end = (at + HEADER + len.next_multiple_of(8)) as u64;
        Some((at + HEADER) as u32)
    }
}
