//! Physical memory: which page each frame holds, and which one goes when all are taken.

use super::Replacement;
use foldhash::HashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Random replacement must repeat from run to run.
const SEED: u64 = 1;

#[derive(Clone, Copy)]
struct Frame {
    page: u64,
    /// LRU: when it was last used. Clock: its reference bit. Optimal: when it is next used.
    mark: u64,
}

pub struct Frames {
    frames: Vec<Frame>,
    count: usize,
    by_page: HashMap<u64, u32>,
    replacement: Replacement,
    /// FIFO and clock: the next frame to consider.
    hand: usize,
    /// LRU: each frame once, under a mark that it has had. Marks only rise, so the entry at the top is
    /// the victim if it is up to date.
    oldest: BinaryHeap<Reverse<(u64, usize)>>,
    /// Optimal: each frame under its mark, among entries that are out of date.
    furthest: BinaryHeap<(u64, usize)>,
    now: u64,
    random: fastrand::Rng,
}

impl Frames {
    pub fn new(count: usize, replacement: Replacement) -> Self {
        Self {
            frames: Vec::new(),
            count,
            by_page: HashMap::default(),
            replacement,
            hand: 0,
            oldest: BinaryHeap::new(),
            furthest: BinaryHeap::new(),
            now: 0,
            random: fastrand::Rng::with_seed(SEED),
        }
    }

    pub fn holding(&self, page: u64) -> Option<u32> {
        self.by_page.get(&page).copied()
    }

    pub fn note_use(&mut self, frame: u32, next_use: u32) {
        self.now += 1;
        if self.replacement != Replacement::Optimal {
            self.frames[frame as usize].mark = self.now;
            return;
        }
        self.frames[frame as usize].mark = next_use.into();
        self.furthest.push((next_use.into(), frame as usize));
        if self.furthest.len() > 2 * self.count {
            self.furthest = self.frames.iter().map(|frame| frame.mark).zip(0..).collect();
        }
    }

    /// Returns the page's frame, and the page that had to leave it.
    pub fn load(&mut self, page: u64) -> (u32, Option<u64>) {
        let loaded = Frame { page, mark: 0 };
        let (frame, evicted) = if self.frames.len() < self.count {
            self.frames.push(loaded);
            (self.frames.len() - 1, None)
        } else {
            let frame = self.victim();
            let evicted = std::mem::replace(&mut self.frames[frame], loaded).page;
            self.by_page.remove(&evicted);
            (frame, Some(evicted))
        };
        if self.replacement == Replacement::Lru {
            self.oldest.push(Reverse((self.now, frame)));
        }
        self.by_page.insert(page, frame as u32);
        (frame as u32, evicted)
    }

    fn victim(&mut self) -> usize {
        const LISTED: &str = "every frame is listed";
        loop {
            match self.replacement {
                Replacement::Random => return self.random.usize(..self.count),
                Replacement::Fifo | Replacement::Clock => {
                    let frame = self.hand;
                    self.hand = (frame + 1) % self.count;
                    let was_used = std::mem::take(&mut self.frames[frame].mark) != 0;
                    if self.replacement == Replacement::Fifo || !was_used {
                        return frame;
                    }
                }
                Replacement::Lru => {
                    let Reverse((mark, frame)) = self.oldest.pop().expect(LISTED);
                    if mark == self.frames[frame].mark {
                        return frame;
                    }
                    self.oldest.push(Reverse((self.frames[frame].mark, frame)));
                }
                Replacement::Optimal => {
                    let (mark, frame) = self.furthest.pop().expect(LISTED);
                    if mark == self.frames[frame].mark {
                        return frame;
                    }
                }
            }
        }
    }
}
