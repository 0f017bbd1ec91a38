//! Gets the file of a module's image. The command keeps images by their modules' contents, and links
//! to each under the module's inode and times, so that a later process finds it with one `open`.

use super::conditions;
use crate::report;
use crate::sys::options;
use crate::sys::process::environment;
use crate::sys::process::files::{self, Owned, Path, Text};
use crate::sys::process::filter::{Filter, Input};
use core::fmt::Write;
use core::ptr::null;
use heapward_wire::probes::coverage::Obstacle;
use heapward_wire::probes::image::{Header, MAGIC};
use heapward_wire::probes::{REWRITE_COMMAND, REWRITTEN, Recipe, STORED};

/// Signals must be blocked.
pub fn image_of(module: &Owned, recipe: Recipe) -> Result<Owned, Obstacle> {
    let status = module.0.status().ok_or(Obstacle::Unreadable)?;
    let (mut link, cache) = (Path::new(), options::get().probe_cache);
    if !cache.is_empty() {
        let (device, inode, size) = (status.st_dev, status.st_ino, status.st_size);
        let (changed, modified) = ([status.st_ctime, status.st_ctime_nsec], [status.st_mtime, status.st_mtime_nsec]);
        let _ = write!(link, "{cache}-{recipe}-{device:x}-{inode:x}-{size:x}");
        changed.into_iter().chain(modified).for_each(|time| _ = write!(link, "-{time:x}"));
    }
    open_own(&link).map_or_else(|| rewrite(module, recipe, &link), Ok)
}

/// An image is code, so nobody else may have written it.
fn open_own(path: &Path) -> Option<Owned> {
    let file = Owned::open(path.c_str(), libc::O_RDONLY | libc::O_NONBLOCK, 0).ok()?;
    let status = file.0.status()?;
    let is_own = status.st_uid == crate::sys::process::user()? && status.st_mode & (libc::S_IWGRP | libc::S_IWOTH) == 0;
    (is_own && header_of(&file).is_some()).then_some(file)
}

/// `None` unless the file is a whole image.
pub fn header_of(file: &Owned) -> Option<Header> {
    let mut header = Header::default();
    let is_whole =
        file.read_start(bytemuck::bytes_of_mut(&mut header)) && file.0.status()?.st_size == header.len.into();
    (is_whole && header.magic == MAGIC).then_some(header)
}

fn rewrite(module: &Owned, recipe: Recipe, link: &Path) -> Result<Owned, Obstacle> {
    let command = report::command().ok_or(Obstacle::NoCommand)?;
    let output = Owned::in_memory().ok().filter(|_| conditions::may_start_child()).ok_or(Obstacle::RewriterFailed)?;
    let mut recipe_text = Text::<32>::new();
    let _ = write!(recipe_text, "{recipe}");
    // Without a cache from the command that started us, it looks for one itself.
    let mut variables = [Path::new(), Path::new()];
    let mut environment = [null(); 3];
    let given = ["HOME", "XDG_CACHE_HOME"]
        .into_iter()
        .filter_map(|name| Some((name, environment::variables_at_start().value(name)?)));
    for ((name, value), (variable, slot)) in given.zip(variables.iter_mut().zip(&mut environment)) {
        *slot = variable.push(name.as_bytes()).push(b"=").push(value).c_str().as_ptr();
    }
    let filter = Filter {
        program: command.c_str(),
        arguments: &[REWRITE_COMMAND, recipe_text.c_str(), link.c_str()],
        environment: &environment,
        input: Input::File(module.0),
        output: output.0,
    };
    // SAFETY: the caller has blocked signals.
    match unsafe { filter.run() } {
        REWRITTEN => Ok(output),
        STORED => {
            let mut path = Path::new();
            output.with_contents(|contents| _ = path.push(contents));
            open_own(&path).ok_or(Obstacle::RewriterFailed)
        }
        _ if files::is_executable(command.c_str()) => Err(Obstacle::RewriterFailed),
        _ => Err(Obstacle::NoCommand),
    }
}
