//! SARIF 2.1.0, in the shape that GitHub's code scanning shows: it reads stacks only as code flows,
//! and wants paths relative to the repository.

use super::text::heading;
use crate::model::{Finding, Frame, Report, is_system};
use crate::terminal::safe;
use heapward_wire::describe::Kind;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::env;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// GitHub refuses a file with more.
const MOST_RESULTS: usize = 25_000;

/// What each kind is, and what to do about it.
fn explain(kind: Kind) -> [&'static str; 2] {
    match kind {
        Kind::DoubleFree => ["A block is freed twice", "Give the block one owner, and clear other pointers to it."],
        Kind::InvalidFree => {
            ["An address that is no block is freed", "Free only what an allocation function returned."]
        }
        Kind::MismatchedFree => {
            ["A block is released the wrong way", "Pair malloc with free, new with delete, and new[] with delete[]."]
        }
        Kind::HeapOverflow => {
            ["Memory past the end of a block is used", "Compare the size allocated with the index or length used."]
        }
        Kind::HeapUnderflow => ["Memory before the start of a block is used", "Look for a negative index."],
        Kind::UseAfterFree => [
            "A block is used after it was freed",
            "Free the block after its last use, and reload pointers after realloc.",
        ],
        Kind::UninitializedUse => {
            ["Heap memory is used before it is written", "Initialize the whole block, or allocate it with calloc."]
        }
        Kind::StackBufferOverflow => ["A local array is overrun", "Bound the copy by the size of the array."],
        Kind::StackUseAfterReturn => {
            ["A local variable is used after its function returned", "Keep the data on the heap, or in the caller."]
        }
        Kind::BadPointer => ["A null or wild pointer is used", "Find where the pointer got its value."],
        Kind::Overlap => ["A copy's source and destination overlap", "Use memmove."],
        Kind::Leak => {
            ["Memory is lost without being freed", "Free the block on every path that drops the last pointer to it."]
        }
    }
}

fn rule(kind: Kind) -> Value {
    let [what, advice] = explain(kind);
    json!({
        "id": kind.name(),
        "shortDescription": { "text": what },
        "fullDescription": { "text": format!("{what}.") },
        "help": { "text": advice },
    })
}

struct Repository {
    root: PathBuf,
    /// By file. Each costs a walk through the file system.
    uris: RefCell<HashMap<String, String>>,
}

impl Repository {
    /// The checkout that holds the working directory, or else that directory.
    fn find() -> Self {
        let here = env::current_dir().unwrap_or_default();
        let root = here.ancestors().find(|folder| folder.join(".git").exists());
        Self { root: root.unwrap_or(&here).into(), uris: RefCell::default() }
    }

    fn uri(&self, file: &str) -> String {
        self.uris.borrow_mut().entry(file.into()).or_insert_with(|| self.new_uri(file)).clone()
    }

    fn new_uri(&self, file: &str) -> String {
        let path = Path::new(file).canonicalize().unwrap_or_else(|_| file.into());
        let path = path.strip_prefix(&self.root).ok().filter(|below| *below != Path::new("")).unwrap_or(&path);
        let encode = |&byte: &u8| match byte {
            b'/' | b'-' | b'.' | b'_' | b'~' => char::from(byte).to_string(),
            _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        };
        let scheme = if path.is_absolute() { "file://" } else { "" };
        format!("{scheme}{}", path.as_os_str().as_bytes().iter().map(encode).collect::<String>())
    }

    /// Whether the upload action can read the frame's line, to make a fingerprint of it.
    fn has_source(&self, frame: &Frame) -> bool {
        let is_here = |file: &String| !self.uri(file).starts_with("file://") && self.root.join(file).is_file();
        frame.line.is_some() && frame.file.as_ref().is_some_and(is_here)
    }

    fn location(&self, frame: &Frame, label: &str) -> Option<Value> {
        let file = file_of(frame)?;
        let mut region = json!({ "startLine": frame.line.unwrap_or(1).max(1) });
        if let Some(column @ 1..) = frame.column {
            region["startColumn"] = column.into();
        }
        Some(json!({
            "physicalLocation": { "artifactLocation": { "uri": self.uri(file) }, "region": region },
            "message": message(label),
        }))
    }
}

/// Without source, the place is the module.
fn file_of(frame: &Frame) -> Option<&String> {
    [&frame.file, &frame.module].into_iter().flatten().find(|file| !file.is_empty())
}

/// Brackets would make a link, and braces a placeholder.
fn message(text: &str) -> Value {
    let text = safe(text).to_string().replace('[', "\\[").replace(']', "\\]");
    json!({ "text": text.replace('{', "{{").replace('}', "}}") })
}

/// From names alone, so that it survives edits elsewhere in a file. FNV-1a, which never changes.
fn fingerprint(finding: &Finding) -> u64 {
    let frames = finding.stack(finding.main_role()).iter();
    let names = frames.filter_map(|frame| frame.function.as_deref()).chain([finding.kind.name()]);
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    names.flat_map(str::bytes).fold(0xcbf2_9ce4_8422_2325, step)
}

struct Results<'a> {
    findings: &'a [Finding],
    repository: Repository,
    /// The executable of each command line.
    programs: HashMap<&'a str, &'a str>,
}

impl Results<'_> {
    /// GitHub refuses the whole file if one result has no location, and a wild jump leaves no frame
    /// that says where it came from. So the program as a whole may have to do.
    fn main_frame(&self, finding: &Finding) -> Rc<Frame> {
        let frames = || finding.stack(finding.main_role()).iter().chain(finding.stacks.values().flatten());
        let placed = || frames().filter(|frame| file_of(frame).is_some());
        let whole = |path: &str| Rc::new(Frame { module: Some(path.into()), ..Frame::default() });
        let mut programs = finding.commands.iter().filter_map(|command| self.programs.get(command.as_str()).copied());
        let program = programs.find(|path| !path.is_empty());
        let own = placed().find(|frame| frame.is_users());
        own.or_else(|| placed().find(|frame| !frame.module.as_deref().is_some_and(is_system)))
            .cloned()
            .or_else(|| program.filter(|path| !is_system(path)).map(whole))
            .or_else(|| placed().next().cloned())
            .unwrap_or_else(|| whole(program.unwrap_or("unknown-program")))
    }
}

/// One at a time, since a result as a `Value` takes many times the memory of its text.
impl Serialize for Results<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut twins = HashMap::new();
        let result = |finding| result(finding, &self.main_frame(finding), &self.repository, &mut twins);
        serializer.collect_seq(self.findings.iter().map(result))
    }
}

fn result(finding: &Finding, main: &Frame, repository: &Repository, twins: &mut HashMap<u64, u32>) -> Value {
    let site = |role| {
        let frame = finding.site(role).or(finding.stack(role).first())?;
        repository.location(frame, &heading(finding, role))
    };
    let others = finding.stacks.keys().filter(|&&role| role != finding.main_role());
    let related = others.filter_map(|&role| site(role)).enumerate().map(|(index, mut location)| {
        location["id"] = (index + 1).into();
        location
    });
    let flows = finding.stacks.iter().filter_map(|(&role, stack)| {
        let steps = stack.iter().rev().filter_map(|frame| {
            let location = repository.location(frame, frame.function.as_deref().unwrap_or("??"))?;
            Some(json!({ "location": location }))
        });
        let steps: Vec<_> = steps.collect();
        (!steps.is_empty())
            .then(|| json!({ "message": message(&heading(finding, role)), "threadFlows": [{ "locations": steps }] }))
    });
    let hash = fingerprint(finding);
    let twin = twins.entry(hash).and_modify(|twin| *twin += 1).or_insert(1);
    let own = format!("{hash:016x}:{twin}");
    let mut fingerprints = json!({ "heapwardStack/v1": own });
    // GitHub reads only this one. Its upload action warns of any that differs from its own.
    if !repository.has_source(main) {
        fingerprints["primaryLocationLineHash"] = own.into();
    }
    let hint = finding.hint.as_ref().map(|hint| format!(" Hint: {hint}")).unwrap_or_default();
    json!({
        "ruleId": finding.kind.name(),
        "level": "error",
        "message": message(&format!("{}.{hint}", finding.message)),
        "locations": [repository.location(main, &heading(finding, finding.main_role()))],
        "relatedLocations": related.collect::<Vec<_>>(),
        "codeFlows": flows.collect::<Vec<_>>(),
        "partialFingerprints": fingerprints,
        "occurrenceCount": finding.count.max(1),
    })
}

#[derive(Serialize)]
pub struct Log<'a> {
    #[serde(rename = "$schema")]
    schema: &'static str,
    version: &'static str,
    runs: [Run<'a>; 1],
}

#[derive(Serialize)]
struct Run<'a> {
    tool: Value,
    invocations: [Value; 1],
    results: Results<'a>,
}

/// Says so if the file cannot have every finding.
pub fn shortfall(report: &Report) -> Option<String> {
    let all = report.findings.len();
    (all > MOST_RESULTS)
        .then(|| format!("the SARIF file has the first {MOST_RESULTS} of {all} findings, since GitHub takes no more"))
}

pub fn render(report: &Report) -> Log<'_> {
    let findings = &report.findings[..report.findings.len().min(MOST_RESULTS)];
    let kinds: BTreeSet<_> = findings.iter().map(|finding| finding.kind).collect();
    let unchecked = report.unchecked().map(|process| {
        format!("{} was not checked: {}", process.executable, process.reason.as_deref().unwrap_or_default())
    });
    let notifications = unchecked
        .chain(shortfall(report))
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(|text| json!({ "level": "warning", "message": message(&text) }));
    let programs = report.processes.iter().map(|process| (process.command.as_str(), process.executable.as_str()));
    let run = Run {
        tool: json!({ "driver": {
            "name": "heapward",
            "version": env!("CARGO_PKG_VERSION"),
            "rules": kinds.into_iter().map(rule).collect::<Vec<_>>(),
        } }),
        invocations: [json!({
            "executionSuccessful": !report.is_inconclusive(),
            "toolExecutionNotifications": notifications.collect::<Vec<_>>(),
        })],
        results: Results { findings, repository: Repository::find(), programs: programs.collect() },
    };
    Log { schema: "https://json.schemastore.org/sarif-2.1.0.json", version: "2.1.0", runs: [run] }
}
