//! The heads of the free lists, and the two levels of bitmaps that find one in constant time.
//!
//! A row holds the sizes of one power of two, in 16 classes. Each class has two lists: blocks
//! that could hold an aligned slab, and blocks that could not. So a slab finds a hole without a
//! search, and other requests take the holes that slabs cannot use first.

use super::block::{Free, MIN_BLOCK, SLAB};

const CLASS_BITS: u32 = 4;
const COLUMNS: usize = 2 << CLASS_BITS;
const FIRST_ROW: u32 = MIN_BLOCK.ilog2();
const ROWS: usize = 48 - FIRST_ROW as usize;
const SLAB_COLUMNS: u32 = 0xaaaa_aaaa;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct List(usize);

impl List {
    /// The first list of the class that holds `size`.
    pub fn of_size(size: usize) -> Self {
        let power = size.ilog2();
        let class = (size >> (power - CLASS_BITS)) & ((1 << CLASS_BITS) - 1);
        Self((power - FIRST_ROW) as usize * COLUMNS + 2 * class)
    }

    pub fn of(block: Free) -> Self {
        Self(Self::of_size(block.size).0 + usize::from(block.holds_slab()))
    }

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

#[repr(C)]
pub struct Heads {
    /// Bit `r` is set if `columns[r]` is not zero.
    rows: u64,
    /// A bit is set if its list is not empty. The spare row ends searches.
    columns: [u32; ROWS + 1],
    heads: [usize; ROWS * COLUMNS],
}

impl Heads {
    pub const fn new() -> Self {
        Self { rows: 0, columns: [0; ROWS + 1], heads: [0; ROWS * COLUMNS] }
    }

    pub fn head(&self, list: List) -> usize {
        // The first read of an untouched page would be a fault of its own.
        if self.columns[list.0 / COLUMNS] >> (list.0 % COLUMNS) & 1 == 0 { 0 } else { self.heads[list.0] }
    }

    pub fn set_head(&mut self, list: List, addr: usize) {
        let (row, bit) = (list.0 / COLUMNS, 1 << (list.0 % COLUMNS));
        self.heads[list.0] = addr;
        if addr != 0 {
            self.columns[row] |= bit;
            self.rows |= 1 << row;
        } else {
            self.columns[row] &= !bit;
            if self.columns[row] == 0 {
                self.rows &= !(1 << row);
            }
        }
    }

    /// The first list from `list` on that is not empty.
    pub fn first_from(&self, list: List) -> Option<List> {
        let row = list.0 / COLUMNS;
        self.first_in_row(row, u32::MAX << (list.0 % COLUMNS)).or_else(|| {
            let later = self.rows & (u64::MAX << (row + 1));
            (later != 0).then(|| self.first_in_row(later.trailing_zeros() as usize, u32::MAX))?
        })
    }

    /// The first list of blocks that can hold a slab.
    pub fn first_for_slab(&self) -> Option<List> {
        let row = List::of_size(SLAB).0 / COLUMNS;
        // From four times the size on, every block can.
        (self.first_in_row(row, SLAB_COLUMNS))
            .or_else(|| self.first_in_row(row + 1, SLAB_COLUMNS))
            .or_else(|| self.first_from(List::of_size(4 * SLAB)))
    }

    fn first_in_row(&self, row: usize, mask: u32) -> Option<List> {
        let found = self.columns[row] & mask;
        (found != 0).then(|| List(row * COLUMNS + found.trailing_zeros() as usize))
    }

    pub fn bitmaps_match_lists(&self) -> bool {
        self.heads.chunks(COLUMNS).enumerate().all(|(row, heads)| {
            let columns = heads.iter().rev().fold(0, |bits, &head| bits << 1 | u32::from(head != 0));
            self.columns[row] == columns && (self.rows >> row & 1 != 0) == (columns != 0)
        })
    }
}
