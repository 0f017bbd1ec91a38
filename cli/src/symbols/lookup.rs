//! Turns addresses into functions and source lines. A module is opened when it is first needed.

use super::demangle::demangle;
use super::module_files::{ModuleFiles, OpenModules};
use crate::model::{Frame, Stack, file_name};
use blazesym::symbolize::source::{Elf, Source};
use blazesym::symbolize::{CodeInfo, Input, Sym, Symbolizer};
use heapward_wire::image::Image;
use heapward_wire::record::{Location, Module, PackedStack};
use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::rc::Rc;

const SYSTEM_DEBUG_DIRECTORY: &str = "/usr/lib/debug";

pub struct Symbols<'a> {
    symbolizer: Symbolizer,
    modules: &'a HashMap<u32, Module<'a>>,
    debug_directories: Vec<PathBuf>,
    files: HashMap<u32, Rc<ModuleFiles>>,
    /// A profile looks up millions of these.
    frames: foldhash::HashMap<Location, Stack>,
    pub open: OpenModules,
    pub notes: BTreeSet<String>,
}

impl<'a> Symbols<'a> {
    pub fn new(modules: &'a HashMap<u32, Module<'a>>, debug_directories: &[PathBuf]) -> Self {
        let debug_directories = [debug_directories, &[SYSTEM_DEBUG_DIRECTORY.into()]].concat();
        let builder = Symbolizer::builder().enable_demangling(false).enable_auto_reload(false);
        Self {
            symbolizer: builder.set_debug_dirs(Some(&debug_directories)).build(),
            modules,
            debug_directories,
            files: HashMap::new(),
            frames: Default::default(),
            open: OpenModules::new(),
            notes: BTreeSet::new(),
        }
    }

    /// The frames down to `main`.
    pub fn stack(&mut self, packed: PackedStack) -> Stack {
        let mut stack = Stack::new();
        for location in packed.locations() {
            if !self.frames.contains_key(&location) {
                let frames = self.frames_at(location).into_iter().map(Rc::new).collect();
                self.frames.insert(location, frames);
            }
            stack.extend_from_slice(&self.frames[&location]);
        }
        let is_main = |frame: &Rc<Frame>| frame.function.as_deref() == Some("main") && !frame.inlined;
        if let Some(main) = stack.iter().rposition(is_main) {
            stack.truncate(main + 1);
        }
        stack
    }

    pub fn variable(&mut self, location: Location) -> Option<String> {
        let files = self.files_of(*self.modules.get(&location.module)?);
        let mut images = files.images.iter().filter_map(|bytes| Image::parse(bytes));
        images.find_map(|image| Some(demangle(image.symbol_at(location.offset)?.name)))
    }

    fn files_of(&mut self, module: Module) -> Rc<ModuleFiles> {
        if let Some(files) = self.files.get(&module.key) {
            return files.clone();
        }
        let files = ModuleFiles::find(&module, self.open.get(&module.key), &self.debug_directories, &self.symbolizer);
        if files.paths.is_empty() && module.path.contains(&b'/') {
            let path = String::from_utf8_lossy(module.path);
            self.notes.insert(format!("no names for {path}: it was rebuilt or removed, or cannot be read"));
        }
        self.files.entry(module.key).or_insert(Rc::new(files)).clone()
    }

    /// The calls that are in progress at a return address, innermost first.
    fn frames_at(&mut self, location: Location) -> Vec<Frame> {
        let address = location.offset.saturating_sub(1);
        let Some(&module) = self.modules.get(&location.module) else {
            return vec![Frame { address, ..Frame::default() }];
        };
        let files = self.files_of(module);
        let path = String::from_utf8_lossy(module.path);
        let frame = |symbols: Vec<String>, source: Option<&CodeInfo>, inlined| Frame {
            function: symbols.first().map(|symbol| demangle(symbol)),
            file: source.map(|source| source.to_path().components().collect::<PathBuf>().display().to_string()),
            line: source.and_then(|source| source.line).filter(|&line| line != 0),
            column: source.and_then(|source| source.column).filter(|&column| column != 0),
            module: Some(path.to_string()),
            address,
            inlined,
            symbols,
        };
        // Its debug information takes longer to unpack than most tests take to run, and has the
        // internal names of its functions.
        if is_glibc(&path) {
            return vec![frame(aliases(&files, address), None, false)];
        }
        let look_up = |debug_syms| files.paths.iter().map(move |path| (path, debug_syms));
        let symbolize = |(path, debug_syms): (&PathBuf, bool)| {
            let source = Source::Elf(Elf { debug_syms, ..Elf::new(path) });
            let found = self.symbolizer.symbolize_single(&source, Input::VirtOffset(address));
            found.ok()?.into_sym()
        };
        let linked = look_up(false).filter_map(symbolize).find(|sym| sym.size.is_some_and(|size| size != 0));
        let described = look_up(true).filter_map(symbolize).find(|sym| sym.code_info.is_some());
        let mut names: Vec<String> =
            [&described, &linked].into_iter().flatten().map(|sym| sym.name.to_string()).collect();
        names.retain(|name| !name.is_empty());
        // Debug information has only the bare name of a C++ function that is local to its file.
        names.sort_by_key(|name| !name.starts_with("_Z"));
        let Some(Sym { code_info, inlined, .. }) = &described else {
            return vec![frame(names, None, false)];
        };
        let inner = inlined.iter().rev();
        let inner = inner.map(|call| frame(vec![call.name.to_string()], call.code_info.as_ref(), true));
        inner.chain([frame(names, code_info.as_deref(), false)]).collect()
    }
}

fn is_glibc(path: &str) -> bool {
    let name = file_name(path);
    name == "libc.so.6" || name.starts_with("ld-linux")
}

/// The best name first.
fn aliases(files: &ModuleFiles, address: u64) -> Vec<String> {
    let images: Vec<_> = files.images.iter().filter_map(|bytes| Image::parse(bytes)).collect();
    let best = images.iter().find_map(|image| image.symbol_at(address));
    let all = images.iter().flat_map(|image| image.symbols_at(address));
    best.into_iter().chain(all).map(|symbol| symbol.name.into()).collect()
}
