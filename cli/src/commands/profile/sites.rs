//! The sites of all processes, symbolized and merged.

use super::file::{Entry, ProfileFile};
use super::model::{Figures, Profile, Site};
use crate::model::{Frame, Stack, hex};
use crate::symbols::Symbols;
use foldhash::{HashMap, HashMapExt};
use heapward_wire::profile;
use heapward_wire::record::{Location, Module, PackedStack};
use std::cmp::Reverse;
use std::hash::Hash;
use std::path::PathBuf;
use std::rc::Rc;

/// Numbers frames from 0, giving the same number to those with the same key. The key of a frame
/// that stacks share is worked out once.
pub struct FrameNumbers<K> {
    key: fn(&Frame) -> K,
    by_address: HashMap<*const Frame, u32>,
    by_key: HashMap<K, u32>,
    /// The first frame that got each number.
    pub frames: Vec<Rc<Frame>>,
}

impl<K: Hash + Eq> FrameNumbers<K> {
    /// The frames must outlive it, since it knows them by their addresses.
    pub fn new(key: fn(&Frame) -> K) -> Self {
        Self { key, by_address: HashMap::new(), by_key: HashMap::new(), frames: Vec::new() }
    }

    pub fn of(&mut self, stack: &Stack) -> Vec<u32> {
        let number = |frame: &Rc<Frame>| {
            *self.by_address.entry(Rc::as_ptr(frame)).or_insert_with(|| {
                *self.by_key.entry((self.key)(frame)).or_insert_with(|| {
                    self.frames.push(frame.clone());
                    self.frames.len() as u32 - 1
                })
            })
        };
        stack.iter().map(number).collect()
    }
}

/// A compiler may make several calls out of one in the source. They are one site to the user.
pub fn source_key(frame: &Frame) -> impl Hash + Eq + use<> {
    let source = frame.line.map(|line| (frame.file.clone(), line, frame.column)).ok_or(frame.address);
    (frame.module.clone(), frame.function.clone(), source)
}

pub fn figures(site: &profile::Site, file: &ProfileFile) -> Figures {
    let at_peak = site.at_peak(file.header.peaks);
    Figures {
        allocations: site.allocated.blocks,
        bytes_allocated: site.allocated.bytes,
        blocks_at_peak: at_peak.blocks,
        bytes_at_peak: at_peak.bytes,
        short_lived: site.short_lived,
        copied_bytes: site.copied_bytes,
    }
}

/// Fills in the sites and the modules. Only `largest` counts towards what was live at the peak.
pub fn gather(files: &[ProfileFile], largest: &ProfileFile, debug_directories: &[PathBuf], profile: &mut Profile) {
    let mut keys = HashMap::new();
    let mut raw: HashMap<Vec<u8>, Figures> = HashMap::new();
    for file in files {
        let mut own_keys = HashMap::new();
        for entry in file.entries() {
            match entry {
                Entry::Module(Module { key, path, build_id, stamp }) => {
                    let unused = keys.len() as u32 + 1;
                    own_keys.insert(key, *keys.entry((path, build_id, stamp)).or_insert(unused));
                }
                Entry::Site(site, stack) => {
                    let mut figures = figures(&site, file);
                    if !std::ptr::eq(file, largest) {
                        (figures.blocks_at_peak, figures.bytes_at_peak) = (0, 0);
                    }
                    if figures.allocations != 0 || figures.blocks_at_peak != 0 || figures.short_lived != 0 {
                        let rekey =
                            |at: Location| Location { module: own_keys.get(&at.module).copied().unwrap_or(0), ..at };
                        let packed = stack.locations().map(|at| rekey(at).pack()).collect::<Vec<_>>();
                        raw.entry(packed.into_flattened()).or_default().add(&figures);
                    }
                }
            }
        }
    }
    let module = |((path, build_id, stamp), key)| (key, Module { key, path, build_id, stamp });
    let modules: std::collections::HashMap<_, _> = keys.into_iter().map(module).collect();
    for module in modules.values() {
        profile.modules.insert(String::from_utf8_lossy(module.path).into(), hex(module.build_id));
    }

    let mut raw: Vec<_> = raw.into_iter().collect();
    raw.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    let mut symbols = Symbols::new(&modules, debug_directories);
    let (mut numbers, mut indices) = (FrameNumbers::new(source_key), HashMap::new());
    let sites = &mut profile.sites;
    for (packed, figures) in raw {
        let stack = symbols.stack(PackedStack { thread: 0, packed: &packed });
        let index = *indices.entry(numbers.of(&stack)).or_insert_with(|| {
            sites.push(Site { figures: Figures::default(), stack });
            sites.len() - 1
        });
        sites[index].figures.add(&figures);
    }
    sites.sort_by_key(|site| Reverse((site.figures.bytes_allocated, site.figures.allocations)));
    profile.notes.append(&mut symbols.notes);
}
