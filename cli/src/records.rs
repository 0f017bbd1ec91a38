//! Reads record streams. The checked program can write to its own, so nothing in them is trusted.

use heapward_wire::finding::{ScanSummary, Unchecked};
use heapward_wire::probes::coverage::ProbedModule;
use heapward_wire::record::{
    Descriptor, Entry, FRAME_HEADER, FrameHeader, HEADER, LONGEST_PAYLOAD, LONGEST_STREAM, Launch, MAGIC, Module,
    Record, Start, frame_len,
};
use heapward_wire::rerun::Visit;
use heapward_wire::text::Count;
use std::collections::{BTreeSet, HashMap};
use std::io::{BufReader, Read};
use std::ops::Range;

pub struct Stream {
    /// The id that the file's name gives, in case it has no record to say so.
    pid: u32,
    payloads: Vec<u8>,
    frames: Vec<(FrameHeader, Range<usize>)>,
    dropped: u64,
    read_error: Option<&'static str>,
}

const DAMAGED: &str = "its records are damaged";
const EMPTY: &str = "it could not write its records";

impl Stream {
    pub fn read(source: impl Read, pid: u32) -> Self {
        let mut stream = Self { pid, payloads: Vec::new(), frames: Vec::new(), dropped: 0, read_error: None };
        stream.read_error = stream.read_frames(BufReader::with_capacity(4096, source)).err();
        stream
    }

    fn read_frames(&mut self, mut source: impl Read) -> Result<(), &'static str> {
        let (mut magic, mut dropped) = ([0; MAGIC.len()], [0; HEADER - MAGIC.len()]);
        let header = source.read_exact(&mut magic).and_then(|()| source.read_exact(&mut dropped));
        match magic {
            MAGIC if header.is_ok() => self.dropped = u64::from_le_bytes(dropped),
            [0, 0, 0, 0, 0, 0, 0, 0] => return Err(EMPTY),
            _ if magic[..6] == MAGIC[..6] => {
                return Err("its library is of another version than this command");
            }
            _ => return Err(DAMAGED),
        }
        let (mut bytes, mut len) = ([0; FRAME_HEADER], HEADER);
        while source.read_exact(&mut bytes).is_ok() {
            let header = FrameHeader::decode(&bytes);
            len += frame_len(header.len);
            match header.len {
                0 => break,
                1..=LONGEST_PAYLOAD if len <= LONGEST_STREAM => {}
                _ => return Err(DAMAGED),
            }
            let start = self.payloads.len();
            self.payloads.resize(start + frame_len(header.len) - FRAME_HEADER, 0);
            source.read_exact(&mut self.payloads[start..]).map_err(|_| DAMAGED)?;
            match header.count {
                0 => self.payloads.truncate(start),
                _ => self.frames.push((header, start..start + header.len)),
            }
        }
        Ok(())
    }
}

/// One program in one process, from its start or fork to its end or `exec`.
pub struct Execution<'a> {
    pub pid: u32,
    pub start: Start<'a>,
    /// With how often each happened.
    pub entries: Vec<(Entry<'a>, u64)>,
    pub scans: Vec<ScanSummary>,
    pub unchecked: Option<Unchecked>,
    /// With the id of the caller, which may be a child of `vfork`.
    pub launches: Vec<(Launch<'a>, u32)>,
    pub modules: Vec<&'a [u8]>,
    /// Those of them that were mapped at a scan, by their paths without links.
    pub loaded_code: Vec<&'a [u8]>,
    pub suppressions: &'a [u8],
    pub malloc_owner: Option<&'a [u8]>,
    pub visits: Vec<Visit<'a>>,
    pub descriptors: Vec<Descriptor<'a>>,
    /// How many were open at exit, and how many of those were standard.
    pub descriptor_counts: Option<(u32, u32)>,
    pub probed: Vec<ProbedModule<'a>>,
    pub died_of_error: bool,
    pub read_error: Option<String>,
}

impl<'a> Execution<'a> {
    pub fn new(pid: u32, start: Start<'a>) -> Self {
        Self {
            pid,
            start,
            entries: Vec::new(),
            scans: Vec::new(),
            unchecked: None,
            launches: Vec::new(),
            modules: Vec::new(),
            loaded_code: Vec::new(),
            suppressions: &[],
            malloc_owner: None,
            visits: Vec::new(),
            descriptors: Vec::new(),
            descriptor_counts: None,
            probed: Vec::new(),
            died_of_error: false,
            read_error: None,
        }
    }

    pub fn executable(&self) -> String {
        String::from_utf8_lossy(self.start.executable).into_owned()
    }

    /// The call may have failed.
    pub fn calls_exec(&self) -> bool {
        self.launches.iter().any(|(launch, pid)| launch.replaces && *pid == self.pid)
    }

    pub fn command_line(&self) -> String {
        let words = self.start.arguments.split_inclusive(|&byte| byte == 0);
        quoted(words.map(|word| word.strip_suffix(&[0]).unwrap_or(word)))
    }
}

/// As a shell would take them.
pub fn quoted<'a>(words: impl Iterator<Item = &'a [u8]>) -> String {
    let quoted = words.map(|word| {
        let word = String::from_utf8_lossy(word);
        let is_plain = |letter: char| letter.is_alphanumeric() || "-_./=:,+@%".contains(letter);
        match shlex::try_quote(&word) {
            Ok(quoted) if word.is_empty() || !word.chars().all(is_plain) => quoted.into_owned(),
            _ => word.to_string(),
        }
    });
    quoted.collect::<Vec<_>>().join(" ")
}

#[derive(Default)]
pub struct Records<'a> {
    /// In the order in which they started.
    pub executions: Vec<Execution<'a>>,
    pub modules: HashMap<u32, Module<'a>>,
    pub notices: BTreeSet<String>,
}

impl<'a> Records<'a> {
    pub fn decode(streams: &'a [Stream]) -> Self {
        let (mut records, mut sharers) = (Self::default(), Vec::new());
        for stream in streams {
            let executions = records.decode_stream(stream);
            sharers.extend(executions[1..].iter().map(|execution| (execution.pid, execution.calls_exec())));
            records.executions.extend(executions);
        }
        // A child of `fork` that cannot write to its new file leaves it empty, and goes on in its parent's.
        // If it called `exec`, one empty file may be its successor's.
        for (pid, calls_exec) in sharers {
            let is_empty =
                |execution: &Execution| execution.pid == pid && execution.read_error.as_deref() == Some(EMPTY);
            let mut empty = records.executions.iter().enumerate().filter(|(_, execution)| is_empty(execution));
            if let Some((index, _)) = empty.nth(calls_exec.into()) {
                records.executions.swap_remove(index);
            }
        }
        records.executions.sort_by_key(|execution| execution.start.time);
        records
    }

    fn decode_stream(&mut self, stream: &'a Stream) -> Vec<Execution<'a>> {
        let unknown = Start { time: u64::MAX, executable: b"", arguments: b"", forked: false, scans: true };
        let mut executions = vec![Execution::new(stream.pid, unknown)];
        let mut by_pid = HashMap::new();
        let mut read_error = stream.read_error.map(String::from);
        for (header, payload) in &stream.frames {
            let record = Record::decode(&stream.payloads[payload.clone()]);
            // A child with no start of its own shares the memory of the file's owner.
            let execution = &mut executions[by_pid.get(&header.pid).copied().unwrap_or(0)];
            match record {
                None => read_error = Some(DAMAGED.into()),
                Some(Record::Start(start)) => {
                    if by_pid.is_empty() {
                        executions.clear();
                    }
                    by_pid.insert(header.pid, executions.len());
                    executions.push(Execution::new(header.pid, start));
                }
                Some(Record::Module(module)) => {
                    execution.modules.push(module.path);
                    if module.build_id.is_empty() && module.stamp.is_none() {
                        execution.loaded_code.push(module.path);
                    }
                    let known = self.modules.entry(module.key).or_insert(module);
                    // Keys are short hashes. If two modules share one, no file may pass for either.
                    if *known != module {
                        (known.build_id, known.stamp) = (&[], None);
                    }
                }
                Some(Record::Finding(entry)) => execution.entries.push((entry, header.count)),
                Some(Record::Notice(text)) => _ = self.notices.insert(text.into()),
                Some(Record::ScanDone(summary)) => execution.scans.push(summary),
                Some(Record::NotChecked(why)) => execution.unchecked = execution.unchecked.or(Some(why)),
                Some(Record::Launch(launch)) => execution.launches.push((launch, header.pid)),
                Some(Record::MallocOwner(b"")) => execution.malloc_owner = Some(execution.start.executable),
                Some(Record::MallocOwner(path)) => execution.malloc_owner = Some(path),
                Some(Record::Suppressions(text)) => execution.suppressions = text,
                Some(Record::Visit(visit)) => execution.visits.push(visit),
                Some(Record::Descriptor(descriptor)) => execution.descriptors.push(descriptor),
                Some(Record::DescriptorsDone { open, standard }) => {
                    execution.descriptor_counts = Some((open, standard))
                }
                Some(Record::Probes(module)) => execution.probed.push(module),
                Some(Record::Fatal) => execution.died_of_error |= header.pid == execution.pid,
            }
        }
        if stream.dropped != 0 {
            read_error.get_or_insert(format!("there was no room for {}", Count(stream.dropped, "record")));
        }
        if by_pid.is_empty() {
            read_error.get_or_insert(DAMAGED.into());
        }
        executions[0].read_error = read_error;
        executions
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use heapward_wire::finding::{BlockInfo, Function, Moment, Problem};
    use heapward_wire::record::PackedStack;

    fn sample() -> Vec<u8> {
        let start = Start { time: 1, executable: b"/t", arguments: b"t\0a b\0", forked: false, scans: true };
        let entry = Entry {
            problem: Problem::Damage { offset: 5, len: 1, bytes: &[0], moment: Moment::Exit },
            block: Some(BlockInfo { start: 4096, size: 5, allocated_by: Function::Malloc, freed_by: None }),
            detected: None,
            allocated: Some(PackedStack { thread: 1, packed: &[7; 24] }),
            freed: None,
            held_by: None,
            variable: None,
        };
        let mut bytes = [MAGIC, [0; 8]].concat();
        for record in [Record::Start(start), Record::Finding(entry)] {
            let (at, len) = (bytes.len(), record.encoded_len().unwrap());
            bytes.extend([FrameHeader::claim(len, 41), 3].map(u64::to_le_bytes).concat());
            bytes.resize(at + frame_len(len), 0);
            assert!(record.encode(&mut bytes[at + FRAME_HEADER..]));
        }
        bytes
    }

    #[test]
    fn a_whole_stream_reads_back() {
        let streams = [Stream::read(&sample()[..], 0)];
        let records = Records::decode(&streams);
        let [execution] = &records.executions[..] else { panic!("expected one process") };
        assert_eq!((execution.pid, execution.command_line().as_str(), &execution.read_error), (41, "t 'a b'", &None));
        let (entry, count) = execution.entries[0];
        let sentence = "something wrote 1 byte just past the end of a 5-byte block; noticed at exit";
        assert_eq!((entry.to_string().as_str(), count), (sentence, 3));
    }

    #[test]
    fn a_stream_past_the_limit_is_refused() {
        let unfinished = FrameHeader::claim(LONGEST_PAYLOAD, 41).to_le_bytes();
        let mut frame = unfinished.to_vec();
        frame.resize(frame_len(LONGEST_PAYLOAD), 0);
        let read_error = |frames| {
            let start: Box<dyn Read> = Box::new(std::io::Cursor::new(sample()));
            let source = (0..frames).fold(start, |all, _| Box::new(all.chain(&frame[..])));
            Stream::read(source, 0).read_error
        };
        assert_eq!(read_error(2), None);
        assert_eq!(read_error(LONGEST_STREAM / LONGEST_PAYLOAD), Some(DAMAGED));
    }

    #[test]
    fn any_changed_byte_still_gives_a_process_and_sentences() {
        let sample = sample();
        for (at, byte) in (0..sample.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut bytes = sample.clone();
            bytes[at] = byte;
            let streams = [Stream::read(&bytes[..], 0)];
            let records = Records::decode(&streams);
            let execution = &records.executions[0];
            assert!(execution.read_error.is_some() || at >= HEADER || bytes == sample, "byte {at}");
            for (entry, _) in &execution.entries {
                assert!(!entry.to_string().is_empty() && entry.hint() != Some(""));
            }
        }
    }
}
