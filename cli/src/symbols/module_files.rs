//! Finds the files that describe a module. Its path may lead to another build by now, so each
//! candidate must prove that it is the one that was loaded.

use super::elf_file::ElfFile;
use crate::input;
use crate::model::hex;
use anyhow::{Context, Result};
use gimli::{EndianSlice, LittleEndian, Reader as _};
use heapward_wire::record::{FileStamp, Module};
use std::collections::{BTreeSet, HashMap};
use std::ffi::{CStr, OsStr};
use std::fs::{File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub const SYSTEM_DEBUG_DIRECTORY: &str = "/usr/lib/debug";

/// Files that were opened while the run went on, by the key of their module.
pub type OpenModules = HashMap<u32, File>;

pub type Notes = BTreeSet<String>;

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A module's file and its separate debug file, as far as they exist and are the right ones.
pub fn find(module: &Module, open: Option<&File>, roots: &[PathBuf], notes: &mut Notes) -> Vec<ElfFile> {
    let path = path_of(module.path);
    let if_right = |file: &File| {
        let mapped = ElfFile::map(file, path)?;
        module.is_described_by(&mapped.image()?, stamp(&file.metadata().ok()?)).then_some(mapped)
    };
    let own = open.and_then(if_right).or_else(|| if_right(&input::open_regular(path, 0)?));
    let mut same_build = by_build_id(module.build_id, roots).filter_map(|path| ElfFile::open(&path));
    let separate = same_build.find(|file| file.build_id() == Some(module.build_id));
    let separate = separate.or_else(|| by_debug_link(own.as_ref().filter(|own| !own.has_dwarf())?, roots, notes));
    own.into_iter().chain(separate).collect()
}

fn stamp(facts: &Metadata) -> FileStamp {
    FileStamp { inode: facts.ino(), size: facts.len(), modified: (facts.mtime(), facts.mtime_nsec()) }
}

fn by_build_id(id: &[u8], roots: &[PathBuf]) -> impl Iterator<Item = PathBuf> {
    let name = hex(id).split_at_checked(2).map(|(folder, name)| format!(".build-id/{folder}/{name}.debug"));
    roots.iter().filter_map(move |root| Some(root.join(name.as_ref()?)))
}

/// The folder of `path`, and that of the file to which it leads.
pub fn folders_of(path: &Path) -> Vec<PathBuf> {
    let paths = [Some(path.to_owned()), path.canonicalize().ok()];
    let mut folders: Vec<PathBuf> = paths.iter().flatten().filter_map(|path| Some(path.parent()?.into())).collect();
    folders.dedup();
    folders
}

/// `.gnu_debuglink` holds a file's name, and ends with its checksum. The places are gdb's.
fn by_debug_link(own: &ElfFile, roots: &[PathBuf], notes: &mut Notes) -> Option<ElfFile> {
    let link = own.plain_section(".gnu_debuglink")?;
    let name = path_of(CStr::from_bytes_until_nul(link).ok()?.to_bytes());
    let checksum = u32::from_le_bytes(*link.last_chunk()?);
    let is_right = |file: &ElfFile| match (own.build_id(), file.build_id()) {
        (Some(ours), Some(theirs)) => ours == theirs,
        _ => {
            let mut crc = flate2::Crc::new();
            crc.update(file.bytes());
            crc.sum() == checksum
        }
    };
    let mut folders = Vec::new();
    for folder in folders_of(&own.path) {
        folders.extend(roots.iter().map(|root| root.join(folder.strip_prefix("/").unwrap_or(&folder))));
        folders.extend([folder.join(".debug"), folder]);
    }
    let mut wrong = None;
    for path in folders.iter().chain(roots).map(|folder| folder.join(name)) {
        // The link may give the module's own name, for a file in another folder.
        if path.exists() && !input::is_same_file(&path, &own.path) {
            match ElfFile::open(&path).filter(is_right) {
                Some(file) => return Some(file),
                None => wrong = Some(path),
            }
        }
    }
    notes.insert(format!("no lines for {}: {} is damaged, or of another build", own.path.display(), wrong?.display()));
    None
}

/// The file into which `dwz` moved what `file` had in common with others.
pub fn supplement(file: &ElfFile, roots: &[PathBuf]) -> Result<Option<ElfFile>> {
    let Some((path, id)) = gnu_supplement_link(file).or_else(|| standard_supplement_link(file)) else {
        return Ok(None);
    };
    let beside = folders_of(&file.path).into_iter().map(|folder| folder.join(path));
    // A package may have been unpacked somewhere else than it would be installed.
    let within_root = [path.strip_prefix(SYSTEM_DEBUG_DIRECTORY).ok(), path.file_name().map(Path::new)];
    let moved = roots.iter().flat_map(|root| within_root.iter().flatten().map(|rest| root.join(rest)));
    let mut files = beside.chain(by_build_id(id, roots)).chain(moved).filter_map(|path| ElfFile::open(&path));
    let found = files.find(|file| file.build_id().or_else(|| Some(standard_supplement_link(file)?.1)) == Some(id));
    found.map(Some).with_context(|| format!("{} is missing, or of another build", path.display()))
}

/// A path, and a build id.
fn gnu_supplement_link(file: &ElfFile) -> Option<(&Path, &[u8])> {
    let link = file.plain_section(".gnu_debugaltlink")?;
    let path = CStr::from_bytes_until_nul(link).ok()?.to_bytes();
    Some((path_of(path), &link[path.len() + 1..]))
}

/// DWARF 5 has a version, a flag, a path and a checksum. The supplement has the same checksum.
fn standard_supplement_link(file: &ElfFile) -> Option<(&Path, &[u8])> {
    let mut link = EndianSlice::new(file.plain_section(".debug_sup")?.get(3..)?, LittleEndian);
    let path = link.read_null_terminated_slice().ok()?.slice();
    let len = link.read_uleb128().ok()?;
    Some((path_of(path), link.slice().get(..len as usize)?))
}
