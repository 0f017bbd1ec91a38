//! The allocators on this machine that can be preloaded.

use crate::input;
use anyhow::{Context, Result, ensure};
use heapward_wire::image::Image;
use std::env;
use std::path::{self, Path, PathBuf};

/// The well-known ones: each one's name, and the names that its library goes by, the preferred one first.
pub const WELL_KNOWN: [(&str, &[&str]); 6] = [
    ("mimalloc", &["libmimalloc.so.3", "libmimalloc.so.2", "libmimalloc.so"]),
    ("jemalloc", &["libjemalloc.so.2", "libjemalloc.so"]),
    ("tcmalloc", &["libtcmalloc_minimal.so.4", "libtcmalloc.so.4"]),
    ("snmalloc", &["libsnmallocshim.so"]),
    ("tbbmalloc", &["libtbbmalloc_proxy.so.2"]),
    ("hardened_malloc", &["libhardened_malloc.so"]),
];
const LIBRARY_DIRECTORIES: [&str; 5] =
    ["/usr/local/lib", "/usr/local/lib64", "/usr/lib/x86_64-linux-gnu", "/usr/lib64", "/usr/lib"];

#[derive(Clone, Debug)]
pub struct Allocator {
    pub name: String,
    /// What goes in `LD_PRELOAD`.
    pub library: PathBuf,
}

impl Allocator {
    /// It is preloaded like the others, or a program that links an allocator would keep its own.
    pub fn glibc() -> Self {
        Self { name: "glibc".into(), library: "libc.so.6".into() }
    }

    /// From `PATH` or `NAME=PATH`.
    pub fn given(text: &str) -> Result<Self> {
        let named = text.split_once('=').filter(|(name, _)| !name.contains('/'));
        let path = Path::new(named.map_or(text, |(_, path)| path));
        let shown = path.display();
        let contents = input::map(path).with_context(|| format!("cannot read {shown}"))?;
        // The loader would only warn, and the run would measure glibc.
        let image = Image::parse(&contents).filter(Image::is_x86_64);
        let image = image.with_context(|| format!("{shown} is not an x86-64 library"))?;
        ensure!(image.links(|name| name == "malloc"), "{shown} does not define malloc");
        let library = path::absolute(path)?;
        ensure!(
            !library.to_string_lossy().contains([' ', ':']),
            "LD_PRELOAD cannot hold the space or colon in {}",
            library.display()
        );
        let file = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = file.split(".so").next().unwrap_or_default();
        let name = named.map_or(stem.strip_prefix("lib").unwrap_or(stem), |(name, _)| name);
        Ok(Self { name: name.into(), library })
    }
}

/// The well-known allocators that are in `LD_LIBRARY_PATH` or the system's directories.
pub fn installed() -> Vec<Allocator> {
    let own = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
    let own = env::split_paths(&own).filter(|directory| directory.is_absolute());
    let directories: Vec<_> = own.chain(LIBRARY_DIRECTORIES.map(PathBuf::from)).collect();
    let find = |(name, files): (&str, &[&str])| {
        let mut paths = directories.iter().flat_map(|at| files.iter().map(|file| at.join(file)));
        paths.find_map(|path| Allocator::given(&format!("{name}={}", path.to_str()?)).ok())
    };
    WELL_KNOWN.into_iter().filter_map(find).collect()
}
