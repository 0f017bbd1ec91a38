//! Reads a process's profile file. The process could write to it, so nothing in it is trusted.

use crate::input;
use bytemuck::Pod;
use heapward_wire::profile::{
    CELLS, Cell, ENTRIES_AT, EntryHeader, FILE_PREFIX, Header, MAGIC, MAPS_AT, Map, SAMPLES, SAMPLES_AT, Sample, Site,
};
use heapward_wire::record::{Module, PackedStack, Record};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

/// As long as the library lets a file grow.
const LONGEST: u64 = 2 << 30;

pub struct ProfileFile {
    pub header: Header,
    pub samples: Vec<Sample>,
    pub map: Map,
    pub cells: Vec<Cell>,
    entries: Vec<u8>,
}

pub enum Entry<'a> {
    Module(Module<'a>),
    Site(Site, PackedStack<'a>),
}

/// Each file in `directory`, or the process id of one that cannot be read.
pub fn read_all(directory: &Path) -> Vec<Result<ProfileFile, u32>> {
    let files = fs::read_dir(directory).into_iter().flatten().flatten().filter_map(|entry| {
        let name = entry.file_name();
        let pid = name.to_str()?.strip_prefix(FILE_PREFIX)?.split('-').next()?.parse().ok()?;
        let file = input::open_regular(&entry.path(), libc::O_NOFOLLOW);
        Some(file.and_then(|file| ProfileFile::read(&file)).ok_or(pid))
    });
    files.collect()
}

fn read<T: Pod>(file: &File, at: usize, len: u64) -> Option<Vec<T>> {
    let mut values = vec![T::zeroed(); len as usize];
    file.read_exact_at(bytemuck::cast_slice_mut(&mut values), at as u64).ok()?;
    Some(values)
}

impl ProfileFile {
    fn read(file: &File) -> Option<Self> {
        let header: Header = read(file, 0, 1)?[0];
        (header.magic == MAGIC && header.entries_end <= LONGEST).then_some(())?;
        let newest = header.newest_map as usize % 2;
        let map = header.maps[newest];
        let mut samples: Vec<Sample> = read(file, SAMPLES_AT, header.samples.min(SAMPLES as u64))?;
        // The process may have been killed while it thinned them.
        samples.sort_by_key(|sample| sample.time);
        samples.dedup_by_key(|sample| sample.time);
        let mut cells: Vec<Cell> = read(file, MAPS_AT[newest], map.cells.min(CELLS as u64))?;
        cells.sort_by_key(|cell| cell.start);
        cells.dedup_by(|next, kept| kept.absorb(next));
        let entries = read(file, ENTRIES_AT, header.entries_end.checked_sub(ENTRIES_AT as u64)?)?;
        let whole = Self { header, samples, map, cells, entries };
        let is_sound = whole.parse().all(|entry| entry.is_some());
        is_sound.then_some(whole)
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.parse().flatten()
    }

    /// A damaged entry is `None`, and the last.
    fn parse(&self) -> impl Iterator<Item = Option<Entry<'_>>> {
        let mut rest = &self.entries[..];
        std::iter::from_fn(move || {
            let parsed = (!rest.is_empty()).then(|| first_entry(rest))?;
            rest = parsed.as_ref().map_or(&[], |(_, rest)| rest);
            Some(parsed.map(|(entry, _)| entry))
        })
    }
}

fn first_entry(bytes: &[u8]) -> Option<(Entry<'_>, &[u8])> {
    let (header, rest) = bytes.split_at_checked(size_of::<EntryHeader>())?;
    let EntryHeader { kind, len } = bytemuck::pod_read_unaligned(header);
    let (padded, rest) = rest.split_at_checked((len as usize).next_multiple_of(8))?;
    let contents = &padded[..len as usize];
    let entry = match kind {
        EntryHeader::SITE => {
            let (site, packed) = contents.split_at_checked(size_of::<Site>())?;
            Entry::Site(bytemuck::pod_read_unaligned(site), PackedStack { thread: 0, packed })
        }
        EntryHeader::MODULE => match Record::decode(contents)? {
            Record::Module(module) => Entry::Module(module),
            _ => return None,
        },
        _ => return None,
    };
    Some((entry, rest))
}
