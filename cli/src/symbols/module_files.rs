//! Finds the files that describe a module. Its path may lead to another build by now, so each
//! candidate must prove that it is the one that was loaded.

use crate::input;
use crate::model::hex;
use blazesym::symbolize::source::{Elf, Source};
use blazesym::symbolize::{Input, Symbolizer};
use heapward_wire::image::Image;
use heapward_wire::record::{FileStamp, Module};
use memmap2::Mmap;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Files that were opened while the run went on, by the key of their module.
pub type OpenModules = HashMap<u32, File>;

/// A module's file and its separate debug file, as far as they exist and are the right ones.
pub struct ModuleFiles {
    pub paths: Vec<PathBuf>,
    pub images: Vec<Mmap>,
}

impl ModuleFiles {
    pub fn find(module: &Module, open: Option<&File>, debug_directories: &[PathBuf], symbolizer: &Symbolizer) -> Self {
        let path = Path::new(OsStr::from_bytes(module.path));
        let id = hex(module.build_id);
        let by_id = id.split_at_checked(2).map(|(folder, name)| format!(".build-id/{folder}/{name}.debug"));
        let separate = debug_directories.iter().filter_map(|root| Some(root.join(by_id.as_ref()?)));
        let take = |path: PathBuf| Some((open_if_right(&path, module, symbolizer)?, path));
        let replaced = open.and_then(|file| way_to_replaced(file, path));
        let own = replaced.into_iter().chain([path.to_owned()]).find_map(take);
        let (images, paths) = own.into_iter().chain(separate.filter_map(take)).unzip();
        Self { paths, images }
    }
}

fn open_if_right(path: &Path, module: &Module, symbolizer: &Symbolizer) -> Option<Mmap> {
    let file = input::open_regular(path, 0)?;
    let (contents, opened) = (input::map_file(&file)?, stamp(&file.metadata().ok()?));
    module.is_described_by(&Image::parse(&contents)?, opened).then_some(())?;
    // The symbolizer opens the path for itself, once. A build may still be going on, so that
    // must happen between two looks at the file.
    let source = Source::Elf(Elf { debug_syms: false, ..Elf::new(path) });
    let _ = symbolizer.symbolize_single(&source, Input::VirtOffset(0));
    (stamp(&path.metadata().ok()?) == opened).then_some(contents)
}

fn stamp(facts: &Metadata) -> FileStamp {
    FileStamp { inode: facts.ino(), size: facts.len(), modified: (facts.mtime(), facts.mtime_nsec()) }
}

/// A path to `file`, if `path` no longer leads to it.
fn way_to_replaced(file: &File, path: &Path) -> Option<PathBuf> {
    let [then, now] =
        [file.metadata(), path.metadata()].map(|facts| facts.ok().map(|facts| (facts.dev(), facts.ino())));
    (then != now).then(|| format!("/proc/self/fd/{}", file.as_raw_fd()).into())
}
