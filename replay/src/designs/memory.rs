//! The simulated heap. It notes which addresses a design touches, and counts the blocks it examines.

use super::Address;
use memmap2::{MmapMut, MmapOptions};
use std::io;

pub const WORD: u32 = 4;
pub const PAGE: u32 = 4096;
/// Tags and links are 32 bits wide. The margin keeps sums of an address and a little from overflowing.
const LARGEST_HEAP: u64 = (1 << 32) - (1 << 16);
/// Where the table of page classes appears to lie.
const PAGE_CLASSES: u64 = 1 << 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Touch {
    pub address: u64,
    pub len: u64,
}

pub struct Memory {
    bytes: MmapMut,
    end: Address,
    /// A byte for each page, for the designs whose blocks have no header.
    page_classes: Vec<u8>,
    pub examined: u64,
    /// `None` when nobody asks.
    pub touches: Option<Vec<Touch>>,
}

impl Memory {
    /// Takes address space for `limit` bytes, or for less where that is rationed.
    pub fn reserve(limit: u64) -> io::Result<Self> {
        let map = |len| MmapOptions::new().len(len).no_reserve_swap().map_anon();
        let mut len = limit.min(LARGEST_HEAP) as usize;
        let bytes = map(len).or_else(|_| {
            while len > PAGE as usize && map(len).is_err() {
                len /= 2;
            }
            // The replay's own tables need room too.
            map(len / 2)
        })?;
        Ok(Self { bytes, end: 0, page_classes: Vec::new(), examined: 0, touches: None })
    }

    /// Returns the old end of the heap.
    pub fn sbrk(&mut self, more: u32) -> Option<Address> {
        let end = self.end.checked_add(more).filter(|&end| end as usize <= self.bytes.len())?;
        Some(std::mem::replace(&mut self.end, end))
    }

    /// Pads the heap until `ahead` bytes past its end is a multiple of `align`.
    pub fn align_end(&mut self, align: u32, ahead: u32) -> Option<()> {
        self.sbrk((self.end + ahead).wrapping_neg() % align).map(drop)
    }

    pub fn end(&self) -> Address {
        self.end
    }

    pub fn heap_size(&self) -> u64 {
        u64::from(self.end) + self.page_classes.len() as u64
    }

    #[inline(always)]
    pub fn read(&mut self, at: Address) -> u32 {
        self.touch(at.into(), WORD);
        bytemuck::pod_read_unaligned(self.bytes(at, WORD))
    }

    #[inline(always)]
    pub fn write(&mut self, at: Address, value: u32) {
        self.touch(at.into(), WORD);
        self.bytes(at, WORD).copy_from_slice(&value.to_ne_bytes());
    }

    /// 0 unless it has been set.
    pub fn page_class(&mut self, within: Address) -> u8 {
        self.touch(PAGE_CLASSES + u64::from(within / PAGE), 1);
        self.page_classes.get((within / PAGE) as usize).copied().unwrap_or(0)
    }

    pub fn set_page_class(&mut self, within: Address, class: u8) {
        let page = (within / PAGE) as usize;
        self.touch(PAGE_CLASSES + page as u64, 1);
        self.page_classes.resize(self.page_classes.len().max(page + 1), 0);
        self.page_classes[page] = class;
    }

    /// Not noted as a touch. Panics past the end of the heap, where a real one would fault.
    #[inline(always)]
    pub fn bytes(&mut self, at: Address, len: u32) -> &mut [u8] {
        &mut self.bytes[..self.end as usize][at as usize..][..len as usize]
    }

    /// Not noted as a touch.
    pub fn copy(&mut self, from: Address, to: Address, len: u32) {
        self.bytes(0, self.end).copy_within(from as usize..(from + len) as usize, to as usize);
    }

    #[inline(always)]
    fn touch(&mut self, address: u64, len: u32) {
        if let Some(touches) = &mut self.touches {
            touches.push(Touch { address, len: len.into() });
        }
    }
}
