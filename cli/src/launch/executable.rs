//! What a file would run, and whether the library can work in it.

use crate::input;
use heapward_wire::finding::Unchecked;
use heapward_wire::image::Image;
use heapward_wire::record::Launch;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// As many as the kernel follows.
const MOST_INTERPRETERS: usize = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum Obstacle {
    Foreign,
    Static,
    OtherLibc,
    Sanitizer,
    Privileged,
}

impl Obstacle {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Foreign => "it is not an x86-64 program",
            Self::Static => "it is statically linked",
            Self::OtherLibc => "it does not use glibc",
            Self::Sanitizer => Unchecked::Sanitizer.reason(),
            Self::Privileged => "it is setuid or setgid, so it ignores LD_PRELOAD",
        }
    }
}

pub fn path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// The file that the call would run, if there is one.
pub fn target(launch: &Launch) -> Option<PathBuf> {
    let folders = launch.search.unwrap_or_default().split(|&byte| byte == b':');
    let mut candidates = folders.map(|folder| {
        let whole = path(launch.directory).join(path(folder)).join(path(launch.path));
        whole.components().collect::<PathBuf>()
    });
    candidates.find(|file| file.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0))
}

/// The binary that runs when `file` is executed: itself, or a script's interpreter.
pub fn binary(mut file: PathBuf) -> Option<PathBuf> {
    for _ in 0..MOST_INTERPRETERS {
        let contents = input::map(&file);
        match contents.as_deref() {
            Some([b'#', b'!', line @ ..]) => {
                file = path(line.split(u8::is_ascii_whitespace).find(|word| !word.is_empty())?).into();
            }
            None | Some([0x7f, b'E', b'L', b'F', ..]) => return file.canonicalize().ok(),
            Some(_) => return None,
        }
    }
    None
}

/// Whether the file has a `malloc` that does not just pass its calls on by glibc's other name.
pub fn has_allocator(file: &[u8]) -> bool {
    input::map(path(file)).is_some_and(|contents| {
        let image = Image::parse(&contents);
        image.is_some_and(|image| image.links(|name| name == "malloc") && !image.imports("__libc_malloc"))
    })
}

pub fn obstacle(binary: &Path) -> Option<Obstacle> {
    let is_privileged = binary.metadata().ok()?.mode() & (libc::S_ISUID | libc::S_ISGID) != 0;
    let by_contents = input::map(binary).and_then(|contents| {
        let image = Image::parse(&contents)?;
        let is_sanitizer = |name: &str| {
            ["libasan.", "liblsan.", "libtsan.", "libclang_rt.asan"].iter().any(|prefix| name.starts_with(prefix))
                || ["__asan_init", "__tsan_init", "__msan_init", "__lsan_init"].contains(&name)
        };
        match image.interpreter().map(String::from_utf8_lossy) {
            _ if !image.is_x86_64() => Some(Obstacle::Foreign),
            // The loader has no loader, yet it preloads.
            None => (!image.links(|name| name == "_rtld_global")).then_some(Obstacle::Static),
            Some(loader) if loader.contains("ld-musl") => Some(Obstacle::OtherLibc),
            Some(_) => image.links(is_sanitizer).then_some(Obstacle::Sanitizer),
        }
    });
    by_contents.or(is_privileged.then_some(Obstacle::Privileged))
}
