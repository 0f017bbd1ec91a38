//! Turns addresses into functions and source lines. A module is opened when it is first needed.

use super::demangle::demangle;
use super::dwarf::DebugInfo;
use super::elf_file::ElfFile;
use super::module_files::{self, Notes, OpenModules, SYSTEM_DEBUG_DIRECTORY, path_of};
use super::symbol_table::SymbolTable;
use super::unwind_tables::UnwindTables;
use crate::model::{Frame, Stack, is_glibc};
use heapward_wire::options::Options;
use heapward_wire::record::{Location, Module, PackedStack};
use std::cell::OnceCell;
use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;

pub struct Symbols<'a> {
    modules: &'a HashMap<u32, Module<'a>>,
    debug_directories: Vec<PathBuf>,
    described: HashMap<u32, Rc<Description>>,
    /// A profile looks up millions of these.
    frames: foldhash::HashMap<Location, Stack>,
    pub open: OpenModules,
    /// Whether frames get their `details`.
    pub finds_details: bool,
    pub notes: Notes,
}

/// What is known about one module.
struct Description {
    path: String,
    real_path: Option<String>,
    files: Vec<ElfFile>,
    symbols: SymbolTable,
    debug_info: OnceCell<Option<DebugInfo>>,
    unwind_tables: OnceCell<UnwindTables>,
}

impl<'a> Symbols<'a> {
    pub fn new(modules: &'a HashMap<u32, Module<'a>>, debug_directories: &[PathBuf]) -> Self {
        Self {
            modules,
            debug_directories: [debug_directories, &[SYSTEM_DEBUG_DIRECTORY.into()]].concat(),
            described: HashMap::new(),
            frames: Default::default(),
            open: OpenModules::new(),
            finds_details: false,
            notes: Notes::new(),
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
        } else if let (Some(frame), Some((index, location))) = (stack.last(), packed.locations().enumerate().last())
            && index + 1 < Options::DEFAULT.stack_depth
        {
            self.explain_end(frame, location.module);
        }
        stack
    }

    /// Only for compiled code. A coroutine's stack rightly ends in assembly without unwind tables.
    fn explain_end(&mut self, last: &Frame, module: u32) {
        let is_compiled = last.file.as_ref().is_some_and(|file| !file.ends_with(".s") && !file.ends_with(".S"));
        let Some(module) = self.describe(module).filter(|_| is_compiled) else { return };
        if !module.unwind_tables.get_or_init(|| UnwindTables::of(&module.files)).may_cover(last.address) {
            self.notes.insert(format!("stacks may end early in {}: part of it has no unwind tables", module.path));
        }
    }

    pub fn variable(&mut self, location: Location) -> Option<String> {
        Some(demangle(self.describe(location.module)?.symbols.names_at(location.offset).first()?))
    }

    fn describe(&mut self, key: u32) -> Option<Rc<Description>> {
        if let Some(known) = self.described.get(&key) {
            return Some(known.clone());
        }
        let module = self.modules.get(&key)?;
        let path = String::from_utf8_lossy(module.path).into_owned();
        let files = module_files::find(module, self.open.get(&key), &self.debug_directories, &mut self.notes);
        if files.is_empty() && path.contains('/') {
            self.notes.insert(format!("no names for {path}: it was rebuilt or removed, or cannot be read"));
        }
        let mut with_symbols = files.clone();
        // A separate debug file has all that the embedded symbols have.
        if let [own] = &files[..] {
            match own.embedded_symbols() {
                Ok(embedded) => with_symbols.extend(embedded),
                Err(error) => _ = self.notes.insert(format!("few names for {path}: section .gnu_debugdata: {error:#}")),
            }
        }
        let real_path = path_of(module.path).canonicalize().ok().map(|path| path.display().to_string());
        let symbols = SymbolTable::new(with_symbols);
        let description = Description {
            path,
            real_path,
            files,
            symbols,
            debug_info: OnceCell::new(),
            unwind_tables: OnceCell::new(),
        };
        Some(self.described.entry(key).or_insert(Rc::new(description)).clone())
    }

    /// The calls that are in progress at a return address, innermost first.
    fn frames_at(&mut self, location: Location) -> Vec<Frame> {
        let address = location.offset.saturating_sub(1);
        let Some(module) = self.describe(location.module) else {
            return vec![Frame { address, ..Frame::default() }];
        };
        if !is_glibc(&module.path) {
            return self.expand(&module, address);
        }
        // Its debug information takes longer to unpack than most tests take to run, and has the
        // internal names of its functions.
        let mut frame = Frame { symbols: module.symbols.names_at(address), ..Frame::default() };
        self.complete(&mut frame, &module, address);
        if let Some(details) = &mut frame.details {
            details.expanded = self.expand(&module, address);
        }
        vec![frame]
    }

    fn expand(&mut self, module: &Description, address: u64) -> Vec<Frame> {
        let load = || DebugInfo::load(&module.files, &module.path, &self.debug_directories, &mut self.notes);
        let debug_info = module.debug_info.get_or_init(load).as_ref();
        let mut frames = debug_info.map_or(Vec::new(), |it| it.frames(address, self.finds_details, &mut self.notes));
        let mut outermost = frames.pop().unwrap_or_default();
        outermost.symbols.extend(module.symbols.names_at(address));
        // Debug information has only the bare name of a C++ function that is local to its file. Further
        // symbols may be those of other functions, which the linker found to have the same code.
        if let [first, second, ..] = &mut outermost.symbols[..]
            && !first.starts_with("_Z")
            && second.starts_with("_Z")
        {
            std::mem::swap(first, second);
        }
        frames.push(outermost);
        frames.iter_mut().for_each(|frame| self.complete(frame, module, address));
        frames
    }

    fn complete(&self, frame: &mut Frame, module: &Description, address: u64) {
        frame.function = frame.symbols.first().map(|symbol| demangle(symbol));
        (frame.module, frame.address) = (Some(module.path.clone()), address);
        if self.finds_details {
            frame.details.get_or_insert_default().real_path = module.real_path.clone();
        }
    }
}
