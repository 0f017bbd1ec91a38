//! pprof's format: a gzipped protobuf message, with the field numbers of its `profile.proto`.

use super::model::{Profile, name};
use crate::model::Frame;
use flate2::{Compression, write::GzEncoder};
use prost::Message;
use std::collections::HashMap;
use std::io::{self, Write};
use std::rc::Rc;

const SAMPLE_TYPES: [(&str, &str); 4] =
    [("alloc_objects", "count"), ("alloc_space", "bytes"), ("inuse_objects", "count"), ("inuse_space", "bytes")];

/// Text is an index into `strings`. Ids start at 1.
#[derive(Message)]
struct Document {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "3")]
    mappings: Vec<Mapping>,
    #[prost(message, repeated, tag = "4")]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    strings: Vec<String>,
    #[prost(int64, tag = "10")]
    duration_nanos: i64,
    #[prost(message, optional, tag = "11")]
    period_type: Option<ValueType>,
    #[prost(int64, tag = "12")]
    period: i64,
    #[prost(int64, repeated, tag = "13")]
    comments: Vec<i64>,
}

#[derive(Message)]
struct ValueType {
    #[prost(int64, tag = "1")]
    kind: i64,
    #[prost(int64, tag = "2")]
    unit: i64,
}

#[derive(Message)]
struct Sample {
    #[prost(uint64, repeated, tag = "1")]
    locations: Vec<u64>,
    #[prost(int64, repeated, tag = "2")]
    values: Vec<i64>,
}

#[derive(Message)]
struct Mapping {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "3")]
    limit: u64,
    #[prost(int64, tag = "5")]
    file: i64,
    #[prost(int64, tag = "6")]
    build_id: i64,
    /// Keeps pprof from symbolizing again.
    #[prost(bool, tag = "7")]
    has_functions: bool,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(uint64, tag = "2")]
    mapping: u64,
    #[prost(uint64, tag = "3")]
    address: u64,
    #[prost(message, repeated, tag = "4")]
    lines: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function: u64,
    #[prost(int64, tag = "2")]
    line: i64,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(int64, tag = "2")]
    name: i64,
    #[prost(int64, tag = "4")]
    file: i64,
}

#[derive(Default)]
struct Builder<'a> {
    document: Document,
    strings: HashMap<String, i64>,
    mappings: HashMap<&'a str, usize>,
    functions: HashMap<(i64, i64), u64>,
    locations: HashMap<*const Frame, u64>,
}

impl Builder<'_> {
    fn string(&mut self, text: &str) -> i64 {
        *self.strings.entry(text.into()).or_insert_with(|| {
            self.document.strings.push(text.into());
            self.document.strings.len() as i64 - 1
        })
    }

    fn value_type(&mut self, (kind, unit): (&str, &str)) -> ValueType {
        ValueType { kind: self.string(kind), unit: self.string(unit) }
    }

    fn line(&mut self, frame: &Frame) -> Line {
        let (name, file) = (self.string(&name(frame)), self.string(frame.file.as_deref().unwrap_or_default()));
        let function = *self.functions.entry((name, file)).or_insert_with(|| {
            let id = self.document.functions.len() as u64 + 1;
            self.document.functions.push(Function { id, name, file });
            id
        });
        Line { function, line: frame.line.unwrap_or(0).into() }
    }

    /// `frames` are the calls that were inlined at one address, and then their real function.
    fn location(&mut self, frames: &[Rc<Frame>]) -> u64 {
        let Frame { module, address, .. } = &*frames[0];
        if let Some(&id) = self.locations.get(&Rc::as_ptr(&frames[0])) {
            return id;
        }
        let mapping = module.as_deref().and_then(|path| self.mappings.get(path)).map_or(0, |&index| {
            let mapping = &mut self.document.mappings[index];
            mapping.limit = mapping.limit.max(address.saturating_add(1));
            mapping.id
        });
        let id = self.document.locations.len() as u64 + 1;
        let lines = frames.iter().map(|frame| self.line(frame)).collect();
        self.document.locations.push(Location { id, mapping, address: *address, lines });
        self.locations.insert(Rc::as_ptr(&frames[0]), id);
        id
    }
}

pub fn write(profile: &Profile, out: &mut impl Write) -> io::Result<()> {
    let mut builder = Builder::default();
    builder.string("");
    builder.document.sample_types = SAMPLE_TYPES.map(|names| builder.value_type(names)).into();
    builder.document.period_type = Some(builder.value_type(("space", "bytes")));
    builder.document.period = 1;
    builder.document.duration_nanos = (profile.totals.seconds * 1e9) as i64;
    let partial = profile.partial.then_some("The profile is partial.");
    let comments = [&profile.command, "The inuse figures are those at the peak."].into_iter().chain(partial);
    builder.document.comments = comments.map(|text| builder.string(text)).collect();

    // pprof takes the first mapping for the program.
    let largest = profile.processes.iter().rfind(|process| process.pid == profile.largest_process);
    let mut modules: Vec<_> = profile.modules.iter().collect();
    modules.sort_by_key(|(path, _)| largest.is_none_or(|process| process.executable != **path));
    for (index, (path, build_id)) in modules.into_iter().enumerate() {
        let (file, build_id) = (builder.string(path), builder.string(build_id));
        builder.document.mappings.push(Mapping { id: index as u64 + 1, limit: 0, file, build_id, has_functions: true });
        builder.mappings.insert(path, index);
    }
    for site in &profile.sites {
        let calls = site.stack.split_inclusive(|frame| !frame.inlined);
        let locations = calls.map(|frames| builder.location(frames)).collect();
        let it = site.figures;
        let values = [it.allocations, it.bytes_allocated, it.blocks_at_peak, it.bytes_at_peak];
        let values = values.map(|value| value.try_into().unwrap_or(i64::MAX)).into();
        builder.document.samples.push(Sample { locations, values });
    }
    let mut zipper = GzEncoder::new(out, Compression::default());
    zipper.write_all(&builder.document.encode_to_vec())?;
    zipper.finish().map(drop)
}
