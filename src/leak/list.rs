//! A growing array in private memory.

use crate::sys::private::Scratch;
use core::ops::{Deref, DerefMut, Range};
use heapward_wire::finding::Unchecked;

/// Only the pages that are used cost anything.
const FIRST_BYTES: usize = 60 << 10;

pub struct List<T: Copy> {
    memory: Option<Scratch>,
    items: *mut T,
    len: usize,
    capacity: usize,
}

impl<T: Copy> List<T> {
    pub const fn new() -> Self {
        Self { memory: None, items: core::ptr::dangling_mut(), len: 0, capacity: 0 }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) -> Result<(), Unchecked> {
        if self.len == self.capacity {
            self.reserve(1)?;
        }
        // SAFETY: there is room.
        unsafe { self.items.add(self.len).write(item) };
        self.len += 1;
        Ok(())
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<T> {
        let last = *self.last()?;
        self.len -= 1;
        Some(last)
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn retain(&mut self, mut keep: impl FnMut(T) -> bool) {
        let mut kept = 0;
        for index in 0..self.len {
            self[kept] = self[index];
            kept += usize::from(keep(self[index]));
        }
        self.len = kept;
    }

    /// After this, `more` pushes map nothing.
    #[cold]
    pub fn reserve(&mut self, more: usize) -> Result<(), Unchecked> {
        if self.capacity - self.len >= more {
            return Ok(());
        }
        let wanted = (self.len + more).max(self.capacity * 2) * size_of::<T>();
        let memory = Scratch::new(wanted.max(FIRST_BYTES)).ok_or(Unchecked::NoMemory)?;
        let items = memory.range().start as *mut T;
        // SAFETY: the new memory is larger, page-aligned and apart from the old.
        unsafe { items.copy_from_nonoverlapping(self.items, self.len) };
        (self.items, self.capacity) = (items, memory.range().len() / size_of::<T>());
        self.memory = Some(memory);
        Ok(())
    }
}

impl<T: Copy> Deref for List<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: the first `len` items have been written.
        unsafe { core::slice::from_raw_parts(self.items, self.len) }
    }
}

impl<T: Copy> DerefMut for List<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as for `deref`.
        unsafe { core::slice::from_raw_parts_mut(self.items, self.len) }
    }
}

/// A range of addresses that is `Copy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Self {
        Self { start: range.start, end: range.end }
    }
}

/// Keeps the first failure of a visitor that cannot stop its caller.
pub struct Outcome(Result<(), Unchecked>);

impl Outcome {
    /// Gives `visit` an `Outcome` to note results in.
    pub fn of(visit: impl FnOnce(&mut Self)) -> Result<(), Unchecked> {
        let mut outcome = Self(Ok(()));
        visit(&mut outcome);
        outcome.0
    }

    #[inline(always)]
    pub fn unless_failed(&mut self, step: impl FnOnce() -> Result<(), Unchecked>) {
        if self.0.is_ok() {
            self.0 = step();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_survive_growth_and_filtering() {
        let mut list = List::new();
        (0..100_000u64).try_for_each(|item| list.push(item)).unwrap();
        list.retain(|item| item % 3 == 0);
        assert_eq!(list.pop(), Some(99_999));
        assert!(list.iter().copied().eq((0..99_999).step_by(3)));
        assert_eq!(list.reserve(1 << 50), Err(Unchecked::NoMemory));
        assert_eq!(list.len(), 33_333);
    }
}
