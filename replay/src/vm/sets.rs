//! A set-associative store with LRU replacement in each set: the shape of both the TLB and the cache.

/// A tag and its value.
type Entry<T> = Option<(u64, T)>;

pub struct Sets<T> {
    /// Set after set, the most recently used first.
    entries: Vec<Entry<T>>,
    ways: usize,
    set_bits: u32,
}

impl<T: Copy> Sets<T> {
    /// `entries / ways` must be a power of two.
    pub fn new(entries: u64, ways: u64) -> Self {
        Self { entries: vec![None; entries as usize], ways: ways as usize, set_bits: (entries / ways).ilog2() }
    }

    pub fn set_and_tag(&self, key: u64) -> (usize, u64) {
        ((key & ((1 << self.set_bits) - 1)) as usize, key >> self.set_bits)
    }

    pub fn get(&mut self, key: u64) -> Option<T> {
        let (set, way) = self.find(key)?;
        set[..=way].rotate_right(1);
        set[0].map(|(_, value)| value)
    }

    /// `key` must be absent.
    pub fn insert(&mut self, key: u64, value: T) {
        let (set, tag) = self.set(key);
        set.rotate_right(1);
        set[0] = Some((tag, value));
    }

    pub fn remove(&mut self, key: u64) {
        if let Some((set, way)) = self.find(key) {
            set[way] = None;
            set[way..].rotate_left(1);
        }
    }

    fn set(&mut self, key: u64) -> (&mut [Entry<T>], u64) {
        let (set, tag) = self.set_and_tag(key);
        (&mut self.entries[set * self.ways..][..self.ways], tag)
    }

    fn find(&mut self, key: u64) -> Option<(&mut [Entry<T>], usize)> {
        let (set, tag) = self.set(key);
        let way = set.iter().position(|entry| entry.is_some_and(|(held, _)| held == tag))?;
        Some((set, way))
    }
}
