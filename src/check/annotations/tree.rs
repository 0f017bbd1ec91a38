//! An ordered map in private memory: a treap, whose priorities are hashes of the keys.

use crate::sys::{private, random};

pub type Key = (usize, usize);
type Link<T> = Option<&'static mut Node<T>>;

/// Nodes are taken from private memory so many at a time, and are reused but never given back.
const BATCH: usize = 64;

struct Node<T: 'static> {
    key: Key,
    value: T,
    left: Link<T>,
    right: Link<T>,
}

pub struct Tree<T: 'static> {
    root: Link<T>,
    /// Linked through `right`.
    spare: Link<T>,
}

fn priority(key: Key) -> u64 {
    random::mix(key.0 as u64 ^ (key.1 as u64).rotate_left(24))
}

/// Into the keys below `key`, and the others.
fn split<T>(link: Link<T>, key: Key) -> (Link<T>, Link<T>) {
    let Some(node) = link else { return (None, None) };
    if node.key < key {
        let (below, others) = split(node.right.take(), key);
        node.right = below;
        (Some(node), others)
    } else {
        let (below, others) = split(node.left.take(), key);
        node.left = others;
        (below, Some(node))
    }
}

fn join<T>(low: Link<T>, high: Link<T>) -> Link<T> {
    match (low, high) {
        (Some(low), Some(high)) if priority(low.key) > priority(high.key) => {
            low.right = join(low.right.take(), Some(high));
            Some(low)
        }
        (Some(low), Some(high)) => {
            high.left = join(Some(low), high.left.take());
            Some(high)
        }
        (low, high) => low.or(high),
    }
}

/// The first link on the way to `key` that is empty, or at whose key it `stops`.
fn descend<T>(mut link: &mut Link<T>, key: Key, stops: impl Fn(Key) -> bool) -> &mut Link<T> {
    while link.as_ref().is_some_and(|node| !stops(node.key)) {
        let Some(node) = link else { unreachable!() };
        link = if key < node.key { &mut node.left } else { &mut node.right };
    }
    link
}

impl<T: Copy> Tree<T> {
    pub const fn new() -> Self {
        Self { root: None, spare: None }
    }

    pub fn get(&mut self, key: Key) -> Option<&mut T> {
        descend(&mut self.root, key, |found| found == key).as_mut().map(|node| &mut node.value)
    }

    /// Replaces any value that the key has. `None` if there is no memory.
    pub fn insert(&mut self, key: Key, value: T) -> Option<()> {
        if let Some(old) = self.get(key) {
            *old = value;
            return Some(());
        }
        if self.spare.is_none() {
            let first = private::permanent(BATCH * size_of::<Node<T>>())? as *mut Node<T>;
            for index in 0..BATCH {
                // SAFETY: the memory is new, aligned, large enough, and never freed.
                self.spare = unsafe {
                    first.add(index).write(Node { key, value, left: None, right: self.spare.take() });
                    first.add(index).as_mut()
                };
            }
        }
        let (node, own) = (self.spare.take()?, priority(key));
        self.spare = node.right.take();
        let link = descend(&mut self.root, key, |found| priority(found) < own);
        let (left, right) = split(link.take(), key);
        *node = Node { key, value, left, right };
        *link = Some(node);
        Some(())
    }

    pub fn remove(&mut self, key: Key) -> Option<T> {
        let link = descend(&mut self.root, key, |found| found == key);
        let node = link.take()?;
        *link = join(node.left.take(), node.right.take());
        node.right = self.spare.take();
        Some(self.spare.insert(node).value)
    }

    /// The entries just below `key`, and at or just above it.
    fn around(&self, key: Key) -> [Option<(Key, T)>; 2] {
        let (mut found, mut link) = ([None; 2], &self.root);
        while let Some(node) = link {
            found[usize::from(node.key >= key)] = Some(&**node);
            link = if node.key < key { &node.right } else { &node.left };
        }
        found.map(|node| node.map(|node| (node.key, node.value)))
    }

    pub fn before(&self, key: Key) -> Option<(Key, T)> {
        self.around(key)[0]
    }

    /// The first entry from `key` on and below `end`. `key` moves past it, so the tree may change between calls.
    pub fn next(&self, key: &mut Key, end: Key) -> Option<(Key, T)> {
        let found = self.around(*key)[1].filter(|found| found.0 < end)?;
        *key = (found.0.0, found.0.1 + 1);
        Some(found)
    }

    /// In order.
    pub fn for_each(&mut self, visit: &mut dyn FnMut(&mut T)) {
        fn walk<T>(mut link: &mut Link<T>, visit: &mut dyn FnMut(&mut T)) {
            while let Some(node) = link {
                walk(&mut node.left, visit);
                visit(&mut node.value);
                link = &mut node.right;
            }
        }
        walk(&mut self.root, visit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeMap;
    use std::vec::Vec;

    #[test]
    fn it_agrees_with_the_standard_map() {
        let (mut tree, mut model) = (Tree::new(), BTreeMap::new());
        for step in 0..20_000 {
            let dice = random::mix(step) as usize;
            let key = (dice % 200, (dice >> 16) % 3);
            if dice >> 32 & 1 == 0 {
                tree.insert(key, step).unwrap();
                model.insert(key, step);
            } else {
                assert_eq!(tree.remove(key), model.remove(&key));
            }
            let pair = |(&key, &value)| (key, value);
            assert_eq!(tree.before(key), model.range(..key).next_back().map(pair));
            assert_eq!(tree.next(&mut { key }, (key.0 + 2, 0)), model.range(key..(key.0 + 2, 0)).next().map(pair));
        }
        let mut values = Vec::new();
        tree.for_each(&mut |value| values.push(*value));
        assert!(values.iter().eq(model.values()));
    }
}
