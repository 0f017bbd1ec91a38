//! The distinct frame lines of all entries, and which of them a frame matches. A frame's texts are
//! looked up, so the lines that cannot match cost nothing.

use super::calls::Call;
use super::names::stem;
use crate::model::file_name;
use foldhash::HashMap;
use std::sync::Arc;
use wildmatch::{WildMatch, WildMatchPattern};

/// LeakSanitizer has no wildcard for a single character.
type Template = WildMatchPattern<'*', '\0'>;

/// The most bytes of a glob by which it is found.
const WINDOW: usize = size_of::<u64>();
/// As in Valgrind, what is not known is called this.
const UNKNOWN: &str = "???";

/// What a pattern is compared with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Function,
    Module,
    /// A file, with or without `:LINE`.
    Source,
    /// Any of those, in LeakSanitizer's syntax.
    Any,
}

pub type PatternId = u32;

/// `...`: any number of frames, or none.
pub const GAP: PatternId = 0;

#[derive(Clone, Copy, Default)]
pub struct Traits {
    /// It could be the name of a function in glibc.
    pub is_c_function: bool,
    /// It has more than wildcards, so a match says something.
    pub is_specific: bool,
    pub is_module: bool,
}

#[derive(Clone, Default)]
pub struct Patterns {
    fields: [Index; 4],
    /// By id, less one.
    traits: Vec<Traits>,
    /// Names that are not their own stem.
    by_stem: HashMap<Box<str>, Vec<PatternId>>,
    loader_functions: Vec<PatternId>,
}

#[derive(Clone, Default)]
struct Index {
    ids: HashMap<Arc<str>, PatternId>,
    globs: Vec<Glob>,
    /// Each glob is under some bytes that every match must contain, or under 0 if there are none.
    windows: HashMap<u64, Chain>,
    /// The patterns that each text was found to match.
    known: HashMap<Box<str>, Arc<[PatternId]>>,
}

#[derive(Clone)]
struct Glob {
    text: Arc<str>,
    id: PatternId,
    previous: Option<u32>,
}

#[derive(Clone, Copy, Default)]
struct Chain {
    last: Option<u32>,
    len: u32,
}

impl Patterns {
    pub fn add(&mut self, field: Field, text: &str) -> PatternId {
        let index = &mut self.fields[field as usize];
        if let Some(&id) = index.ids.get(text) {
            return id;
        }
        let is_wild = |&byte: &u8| byte == b'*' || (byte == b'?' && field != Field::Any);
        let is_c_function = field == Field::Function && !text.starts_with("_Z") && !text.contains([':', '<', '(']);
        let is_specific = !text.as_bytes().iter().all(is_wild);
        self.traits.push(Traits { is_c_function, is_specific, is_module: field == Field::Module });
        let (id, shared) = (self.traits.len() as PatternId, Arc::<str>::from(text));
        if !index.known.is_empty() {
            index.known = HashMap::default();
        }
        index.ids.insert(shared.clone(), id);
        if text.as_bytes().iter().any(is_wild) {
            index.add_glob(shared, id, text.as_bytes().split(is_wild));
        } else if is_c_function && stem(text) != text {
            self.by_stem.entry(stem(text).into()).or_default().push(id);
        }
        if is_c_function && (text.starts_with("_dl_") || text.starts_with("dl_")) {
            self.loader_functions.push(id);
        }
        id
    }

    pub fn traits(&self, id: PatternId) -> Traits {
        id.checked_sub(1).map_or(Traits::default(), |index| self.traits[index as usize])
    }

    pub fn matching(&mut self, call: &Call) -> Vec<PatternId> {
        let mut found = Vec::new();
        let mut look_up =
            |field: Field, text: &str| found.extend(self.fields[field as usize].matching(field, text).iter());
        let names = || call.names.iter().chain(&call.other_names).copied();
        let unknown = call.names.is_empty().then_some(UNKNOWN);
        names().chain(unknown).for_each(|name| look_up(Field::Function, name));
        call.other_modules.iter().for_each(|module| look_up(Field::Module, module));
        look_up(Field::Module, call.module.unwrap_or(UNKNOWN));
        for file in call.file.into_iter().flat_map(|file| [file, file_name(file)]) {
            look_up(Field::Source, file);
            call.line.inspect(|line| look_up(Field::Source, &format!("{file}:{line}")));
        }
        call.names.iter().copied().chain(call.file).chain(call.module).for_each(|text| look_up(Field::Any, text));
        for stem in names().filter(|_| call.is_glibc).map(stem) {
            found.extend(self.fields[Field::Function as usize].ids.get(stem));
            found.extend(self.by_stem.get(stem).into_iter().flatten());
        }
        if call.is_nameless_glibc() && call.is_in_loader() {
            found.extend(&self.loader_functions);
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}

fn key(window: &[u8]) -> u64 {
    window.iter().fold(0, |key, &byte| key << 8 | u64::from(byte))
}

impl Index {
    /// Files it under the window that the fewest others are under. A short one is in more texts, so it counts more.
    fn add_glob<'a>(&mut self, text: Arc<str>, id: PatternId, pieces: impl Iterator<Item = &'a [u8]>) {
        let pieces = pieces.filter(|piece| !piece.is_empty());
        let mut best = (usize::MAX, 0);
        for window in pieces.flat_map(|piece| piece.windows(piece.len().min(WINDOW)).rev()) {
            let others = self.windows.get(&key(window)).map_or(0, |chain| chain.len as usize);
            best = best.min(((others + 1) << (WINDOW - window.len()), key(window)));
            if best.0 == 1 {
                break;
            }
        }
        let chain = self.windows.entry(best.1).or_default();
        let previous = chain.last.replace(self.globs.len() as u32);
        chain.len += 1;
        self.globs.push(Glob { text, id, previous });
    }

    fn matching(&mut self, field: Field, text: &str) -> Arc<[PatternId]> {
        let exact = self.ids.get(text).copied();
        if self.globs.is_empty() {
            return exact.into_iter().collect();
        }
        if let Some(known) = self.known.get(text) {
            return known.clone();
        }
        let mut keys: Vec<u64> =
            (1..=WINDOW).flat_map(|len| text.as_bytes().windows(len)).map(key).chain([0]).collect();
        keys.sort_unstable();
        keys.dedup();
        let glob = |index: Option<u32>| Some(&self.globs[index? as usize]);
        let chains = keys.iter().filter_map(|key| self.windows.get(key));
        let candidates = chains.flat_map(|chain| std::iter::successors(glob(chain.last), |it| glob(it.previous)));
        // No two stars are neighbours, so a longer glob has more letters than the text.
        let matches = candidates.filter(|glob| glob.text.len() <= 2 * text.len() + 1).filter(|glob| match field {
            Field::Any => Template::new(&glob.text).matches(text),
            _ => WildMatch::new(&glob.text).matches(text),
        });
        let found: Arc<[PatternId]> = matches.map(|glob| glob.id).chain(exact).collect();
        self.known.insert(text.into(), found.clone());
        found
    }
}
