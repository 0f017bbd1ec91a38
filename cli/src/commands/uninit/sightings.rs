//! What the probes of uses saw in one run, and which of it outlasts several.

use crate::analysis::Scope;
use crate::records::Records;
use crate::rerun::sites::{self, Origin};
use heapward_wire::probes::uses::Likeness;
use heapward_wire::record::{Location, PackedStack};
use heapward_wire::rerun::{Occasion, Sighting};
use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

/// An instruction that branches or accesses memory: a hash of its module, and its address there.
type Place = (u64, u64);

/// One probe, and one way in which its value can resemble a fill. It is the same in every run.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    place: Place,
    distance: i32,
    operand: [u8; 2],
    likeness: Likeness,
}

/// The first time that a probe saw the run's fill.
#[derive(Clone)]
pub struct Hit {
    pub key: Key,
    pub sighting: Sighting,
    pub origin: Rc<Origin>,
    packed: Vec<u8>,
}

impl Hit {
    /// Its innermost frame is the use, not the probe.
    pub fn stack(&self) -> PackedStack<'_> {
        PackedStack { thread: 0, packed: &self.packed }
    }

    /// Whether less than a byte matched.
    pub fn is_weak(&self) -> bool {
        self.sighting.evidence < u8::BITS
    }

    /// In a program that does not repeat, any data passes one run with a chance of 1/4 at most, and a
    /// single bit with 1/2. These leave one in a million.
    fn runs_needed(&self) -> usize {
        match self.sighting.evidence {
            24.. => 2,
            8.. => 10,
            _ => 20,
        }
    }
}

#[derive(Default)]
pub struct Sightings {
    /// In the order in which they happened.
    hits: Vec<Hit>,
    indexes: HashMap<Key, usize>,
    /// The probes that saw the other fill, and so have data that can match by chance.
    by_chance: HashSet<Key>,
}

impl Sightings {
    pub fn new(records: &Records, scope: &Scope, fill: u8) -> Self {
        let mut all = Self::default();
        for (execution, origin) in sites::executions(records, scope) {
            for visit in &execution.visits {
                let (Occasion::Saw(sighting), Some(probe)) = (visit.occasion, visit.stack.locations().next()) else {
                    continue;
                };
                let Some(module) = records.modules.get(&probe.module) else { continue };
                // A test runner may copy a program to a new place for each run.
                let mut name = DefaultHasher::new();
                (if module.build_id.is_empty() { module.path } else { module.build_id }).hash(&mut name);
                let user = Location { offset: probe.offset.wrapping_add_signed(sighting.user.into()), ..probe };
                let (place, likeness) = ((name.finish(), user.offset), sighting.found.likeness);
                let key = Key { place, distance: sighting.user, operand: sighting.operand, likeness };
                if sighting.found.fill != Some(fill) {
                    all.by_chance.insert(key);
                } else if *all.indexes.entry(key).or_insert(all.hits.len()) == all.hits.len() {
                    let packed = [&user.pack(), &visit.stack.packed[Location::PACKED..]].concat();
                    all.hits.push(Hit { key, sighting, origin: origin.clone(), packed });
                }
            }
        }
        all
    }

    pub fn get(&self, key: Key) -> Option<&Hit> {
        self.indexes.get(&key).map(|&index| &self.hits[index])
    }
}

/// The hits that every run has had with its own fill, and none with the other.
#[derive(Default)]
pub struct Candidates {
    hits: Vec<Hit>,
    pub runs: usize,
}

impl Candidates {
    pub fn add(&mut self, run: &Sightings) {
        if self.runs == 0 {
            self.hits.clone_from(&run.hits);
        }
        self.runs += 1;
        // A sum is as far from each fill. A partly written word is not.
        let is_repeated = |hit: &Hit| {
            run.get(hit.key).is_some_and(|again| again.sighting.found.difference == hit.sighting.found.difference)
        };
        self.hits.retain(|hit| is_repeated(hit) && !run.by_chance.contains(&hit.key));
    }

    /// The best hit for each use, in their order, once there have been enough runs for all.
    pub fn verdict(&self) -> Option<Vec<Hit>> {
        let (mut best, mut indexes) = (Vec::<&Hit>::new(), HashMap::new());
        let rank = |hit: &Hit| (hit.runs_needed(), hit.sighting.source.is_none());
        for hit in &self.hits {
            let index = *indexes.entry(hit.key.place).or_insert(best.len());
            match best.get_mut(index) {
                Some(old) if rank(hit) < rank(old) => *old = hit,
                Some(_) => {}
                None => best.push(hit),
            }
        }
        best.iter().all(|hit| hit.runs_needed() <= self.runs).then(|| best.into_iter().cloned().collect())
    }
}
