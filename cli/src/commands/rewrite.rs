//! The hidden subcommand through which the library has a module rewritten.

use crate::launch::image_cache::ImageCache;
use anyhow::{Context, Result};
use heapward_rewriter::{Bytes, rewrite};
use heapward_wire::probes::{REWRITTEN, Recipe, STORED};
use std::cell::OnceCell;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Signals stay blocked, as the library left them: the program's process group may get any.
pub fn run(recipe: &OsStr, link: &Path) -> Result<u8> {
    let recipe = recipe.to_str().and_then(Recipe::parse).context("the library is of another version")?;
    // SAFETY: a program has this file mapped as its code, and would not survive a change either.
    let module = unsafe { memmap2::Mmap::map(&io::stdin()) }?;
    let made = OnceCell::<Bytes>::new();
    let image = || &**made.get_or_init(|| rewrite(&module, recipe));
    let cache = if link.as_os_str().is_empty() { ImageCache::find().ok() } else { ImageCache::holding(link) };
    let mut output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    match cache.as_ref().and_then(|cache| Some((cache, cache.image(&module, recipe, image).ok()?))) {
        Some((cache, path)) => {
            // Without a link, the next process asks again.
            let _ = (!link.as_os_str().is_empty()).then(|| cache.link(link, &path));
            output.write_all(path.as_os_str().as_bytes())?;
            Ok(STORED)
        }
        None => Ok(output.write_all(image()).map(|()| REWRITTEN)?),
    }
}
