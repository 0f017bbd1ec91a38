//! Keeps the images of rewritten modules. They are code, so the directory is this user's alone.
//!
//! An image is named after the build of heapward, the recipe and the module's contents. Links to it
//! are named by the library, after what `stat` says of a module.

use super::library::{in_own_directory, make_own_directory};
use anyhow::Result;
use foldhash::quality::FixedState;
use heapward_wire::image::Image;
use heapward_wire::probes::Recipe;
use std::fs::{self, File, Permissions};
use std::hash::BuildHasher;
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy)]
struct Limits {
    bytes: u64,
    entries: usize,
}

const LIMITS: Limits = Limits { bytes: 1 << 30, entries: 4096 };

/// Listing the directory takes longer than rewriting a small program, so only one in this many does.
const SMALL_IMAGES_PER_TRIM: u8 = 32;
const SMALL_IMAGE: usize = 1 << 20;

pub struct ImageCache {
    directory: PathBuf,
    build: String,
}

/// Tells this command from any other build of it.
fn build() -> Result<String> {
    let file = File::open("/proc/self/exe")?;
    // SAFETY: the kernel lets nobody write to a running program.
    let bytes = unsafe { memmap2::Mmap::map(&file) }?;
    let identity = Image::parse(&bytes).and_then(|image| image.build_id()).unwrap_or(&bytes);
    Ok(format!("{:016x}", FixedState::default().hash_one(identity)))
}

impl ImageCache {
    pub fn find() -> Result<Self> {
        let directory = in_own_directory("rewritten code", |parent| make_own_directory(parent.join("probes"), 0o700))?;
        Ok(Self { directory, build: build()? })
    }

    /// The one that a path of the library's lies in. The program's environment gave it that, so it is
    /// checked anew.
    pub fn holding(link: &Path) -> Option<Self> {
        let directory = link.parent().filter(|directory| directory.is_dir())?;
        Some(Self { directory: make_own_directory(directory.to_owned(), 0o700).ok()?, build: build().ok()? })
    }

    pub fn prefix(&self) -> PathBuf {
        self.directory.join(&self.build)
    }

    /// The path of a module's image, which `make` supplies if it is not there yet.
    pub fn image<T: AsRef<[u8]>>(
        &self,
        module: &[u8],
        recipe: Recipe,
        make: impl FnOnce() -> T,
    ) -> io::Result<PathBuf> {
        let [high, low] = [1, 2].map(|seed| FixedState::with_seed(seed).hash_one(module));
        let path = self.directory.join(format!("{}-{recipe}-{high:016x}{low:016x}", self.build));
        if !is_whole(&path) {
            let image = make();
            if image.as_ref().len() > SMALL_IMAGE || (low as u8).is_multiple_of(SMALL_IMAGES_PER_TRIM) {
                let bytes = LIMITS.bytes.saturating_sub(image.as_ref().len() as u64);
                trim(&self.directory, Limits { bytes, ..LIMITS });
            }
            // Renaming is atomic, so commands that run at once need no lock.
            let mut file = tempfile::NamedTempFile::new_in(&self.directory)?;
            // The umask is the program's, and might keep us from reading the file.
            file.as_file().set_permissions(Permissions::from_mode(0o600))?;
            file.write_all(image.as_ref())?;
            file.persist(&path)?;
        }
        Ok(path)
    }

    pub fn link(&self, link: &Path, image: &Path) -> io::Result<()> {
        // Each copy of a module gets a link, though it needs no new image.
        if (FixedState::default().hash_one(link.file_name()) as u8).is_multiple_of(SMALL_IMAGES_PER_TRIM) {
            trim(&self.directory, LIMITS);
        }
        let name = image.file_name().unwrap_or_default();
        Ok(tempfile::Builder::new().make_in(&self.directory, |path| symlink(name, path))?.persist(link)?)
    }
}

/// A crash of the machine can leave a file that was renamed but not written, and a restored cache
/// may have lost its permissions.
fn is_whole(path: &Path) -> bool {
    let is_private = path.metadata().is_ok_and(|facts| facts.uid() == crate::proc::user() && facts.mode() & 0o022 == 0);
    // SAFETY: images are replaced, and never written to.
    let bytes = File::open(path).and_then(|file| unsafe { memmap2::Mmap::map(&file) });
    is_private && bytes.is_ok_and(|bytes| heapward_wire::probes::image::Image::new(&bytes).is_some())
}

/// Removes what was used longest ago. A process that has an image mapped keeps it.
fn trim(directory: &Path, limits: Limits) {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut entries: Vec<_> = entries.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?))).collect();
    entries.sort_by_key(|(_, facts)| std::cmp::Reverse(facts.atime().max(facts.mtime())));
    let mut bytes = 0;
    for (index, (path, facts)) in entries.iter().enumerate() {
        bytes += facts.len();
        if bytes > limits.bytes || index >= limits.entries {
            let _ = fs::remove_file(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::{Duration, SystemTime};

    #[test]
    fn links_alone_do_not_grow_without_bound() {
        let directory = tempfile::tempdir().unwrap();
        (0..2 * LIMITS.entries).for_each(|old| symlink("image", directory.path().join(format!("old{old}"))).unwrap());
        let cache = ImageCache { directory: directory.path().to_owned(), build: String::new() };
        (0..200).for_each(|new| cache.link(&directory.path().join(new.to_string()), Path::new("image")).unwrap());
        assert!(fs::read_dir(&directory).unwrap().count() <= LIMITS.entries + 200);
    }

    #[test]
    fn the_least_recently_used_go_until_both_limits_hold() {
        for (bytes, entries, kept) in [(250, 9, "ab"), (999, 3, "abc"), (999, 9, "abcd")] {
            let directory = tempfile::tempdir().unwrap();
            for (age, name) in (1..).zip("abcd".chars()) {
                let file = File::create(directory.path().join(name.to_string())).unwrap();
                file.set_len(100).unwrap();
                let used = SystemTime::now() - Duration::from_secs(100 * age);
                file.set_times(fs::FileTimes::new().set_accessed(used).set_modified(SystemTime::UNIX_EPOCH)).unwrap();
            }
            trim(directory.path(), Limits { bytes, entries });
            let left: String = "abcd".chars().filter(|name| directory.path().join(name.to_string()).exists()).collect();
            assert_eq!(left, kept);
        }
    }
}
