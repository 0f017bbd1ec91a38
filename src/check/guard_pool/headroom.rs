//! Mappings held in reserve while guards cost mappings. If guards take the last that the kernel
//! allows, these are given back, so that the heap and the program can still get a few.

use crate::sys::memory::{self, PAGE};

const MAPPINGS: usize = 16;
/// After a shortage, this many blocks go without a guard before the next try.
const PAUSE: usize = 1024;

pub struct Headroom {
    start: Option<usize>,
    paused_for: usize,
}

impl Headroom {
    pub const fn new() -> Self {
        Self { start: None, paused_for: 0 }
    }

    /// Whether the reserve is in hand, so that another block may be guarded.
    pub fn secure(&mut self) -> bool {
        if self.paused_for != 0 {
            self.paused_for -= 1;
        } else if self.start.is_none() {
            self.start = memory::map(MAPPINGS * PAGE);
            let mut odd_pages =
                self.start.into_iter().flat_map(|start| (1..MAPPINGS).step_by(2).map(move |page| start + page * PAGE));
            // SAFETY: the mapping is new, and is never touched.
            if !odd_pages.all(|page| unsafe { memory::protect(page, PAGE, libc::PROT_NONE) }.is_ok()) {
                self.give_back();
            }
        }
        self.start.is_some()
    }

    pub fn give_back(&mut self) {
        if let Some(start) = self.start.take() {
            // SAFETY: the mapping is ours, and unused.
            unsafe { memory::unmap(start, MAPPINGS * PAGE) };
            self.paused_for = PAUSE;
        }
    }
}
