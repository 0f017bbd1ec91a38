//! Which modules get probes. Each gets them before its first constructor runs.

use super::registry::{self, Probed};
use super::{conditions, markers, patches, placement, supply};
use crate::report;
use crate::sys::context::image;
use crate::sys::loader::{self, Object};
use crate::sys::options;
use crate::sys::process::files::{Owned, Path, Text};
use crate::sys::process::{environment, side_stack};
use core::fmt::Write;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use heapward_wire::options::Probes;
use heapward_wire::probes::coverage::{Coverage, Obstacle, ProbedModule};
use heapward_wire::probes::{MOST_OWN_CODE, Recipe};
use heapward_wire::system::is_system;
use spin::Once;

/// What the probes look for, and the entry point that they call.
static SETTINGS: Once<(Recipe, usize)> = Once::new();

/// How many modules the process started with. They come first in the loader's list, and stay.
static FIRST_MODULES: AtomicUsize = AtomicUsize::new(0);

/// Probes the modules that the process starts with.
#[cold]
#[inline(never)]
pub fn start(recipe: Recipe, callback: usize) {
    SETTINGS.call_once(|| (recipe, callback));
    registry::turn_on();
    loader::for_each(|object| {
        FIRST_MODULES.fetch_add(1, Relaxed);
        consider(object);
    });
}

/// The module that holds `address` is loaded and relocated, and none of its code has run.
#[cold]
#[inline(never)]
pub fn before_constructors(address: usize) {
    let Some(object) = loader::find(address).filter(|_| !loader::is_among_first(address, FIRST_MODULES.load(Relaxed)))
    else {
        return;
    };
    let Some(range) = object.range() else { return };
    let is_in_the_way = |old: &Probed| old.module.start < range.end && range.start < old.module.end;
    registry::all().filter(is_in_the_way).for_each(Probed::remove);
    consider(&object);
}

#[cold]
#[inline(never)]
pub fn notice_unloads() {
    registry::all().filter(|probed| !probed.is_loaded()).for_each(Probed::remove);
}

/// Says what is left after probes in `range` have been withdrawn.
pub fn report_withdrawal(range: &core::ops::Range<usize>) {
    side_stack::on_new_stack(|| {
        for (object, coverage) in patches::coverages(range).filter_map(|it| Some((loader::find(it.0)?, it.1))) {
            report::probed(ProbedModule { path: open(&object).1.bytes(), outcome: Ok(coverage) });
        }
    });
}

fn consider(object: &Object) {
    let Some(range) = object.range() else { return };
    let wants_all = options::get().probes == Probes::All;
    let exempt = [image::libc().start, loader::base(), loader::kernels_module(), image::own_image().start];
    let is_plainly_system = is_system(object.name()) && !object.name().windows(2).any(|pair| pair == b"..");
    if exempt.iter().any(|address| range.contains(address)) || is_plainly_system && !wants_all {
        return;
    }
    // A thread that calls `dlopen` may have little stack.
    side_stack::on_new_stack(|| {
        let (file, path) = open(object);
        if wants_all || !is_system(path.bytes()) {
            let outcome = conditions::check().and_then(|()| probe(object, &file.ok_or(Obstacle::Unreadable)?));
            if outcome.is_err() {
                // SAFETY: each is a segment of a loaded module.
                object.fixed_code().for_each(|code| unsafe { markers::note_unprobed(code) });
            }
            report::probed(ProbedModule { path: path.bytes(), outcome });
        }
    });
}

/// The module's file, and its path without links.
fn open(object: &Object) -> (Option<Owned>, Path) {
    let (mut name, mut path) = (Path::new(), Path::new());
    name.push(match object.name() {
        [] if loader::is_interpreter() => b"/proc/self/exe",
        [] => environment::program(),
        name => name,
    });
    let file = Owned::open(name.c_str(), libc::O_RDONLY, 0).ok();
    let mut link = Text::<40>::new();
    match &file {
        Some(Owned(fd)) => path.read_link(write!(link, "/proc/thread-self/fd/{}", fd.0).map_or(c"", |()| link.c_str())),
        None => path.read_link(name.c_str()),
    }
    if path.bytes().is_empty() {
        path.push(if object.name().is_empty() { environment::program() } else { object.name() });
    }
    (file, path)
}

fn probe(object: &Object, file: &Owned) -> Result<Coverage, Obstacle> {
    let (&(recipe, callback), range) = SETTINGS.get().zip(object.range()).ok_or(Obstacle::Unreadable)?;
    let code: usize = object.fixed_code().map(|segment| segment.len()).sum();
    if code > MOST_OWN_CODE && options::get().probes != Probes::All {
        return Err(Obstacle::TooLargeForOwn);
    }
    let mapping = placement::map(&supply::image_of(file, recipe)?, &range, callback)?;
    let Some(probed) = registry::add(range, mapping.clone(), object.eh_frame_hdr) else {
        // SAFETY: nothing leads into the mapping yet.
        unsafe { crate::sys::memory::unmap(mapping.start, mapping.len()) };
        return Err(Obstacle::NoRoom);
    };
    patches::apply(&probed, object)
}
