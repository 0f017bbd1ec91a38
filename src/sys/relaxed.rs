//! Fields that one thread at a time writes and any thread may read. They compile to plain moves.

use core::sync::atomic::{AtomicI32, AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};

pub trait RelaxedAccess {
    type Value;
    fn get(&self) -> Self::Value;
    fn set(&self, value: Self::Value);
}

macro_rules! relaxed_access {
    ($($atomic:ty: $value:ty),*) => {$(
        impl RelaxedAccess for $atomic {
            type Value = $value;

            #[inline(always)]
            fn get(&self) -> $value {
                self.load(Relaxed)
            }

            #[inline(always)]
            fn set(&self, value: $value) {
                self.store(value, Relaxed);
            }
        }
    )*};
}

relaxed_access!(AtomicU8: u8, AtomicU16: u16, AtomicU32: u32, AtomicI32: i32, AtomicU64: u64, AtomicUsize: usize);
