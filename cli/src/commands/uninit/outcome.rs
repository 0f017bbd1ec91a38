//! What a run produced, and where two runs first differ.

use super::watch::Contents;
use crate::records::Records;
use crate::rerun::runner::Ending;
use crate::rerun::sites::signature;
use crate::terminal::safe;
use heapward_wire::finding::Problem;
use heapward_wire::record::Entry;
use heapward_wire::text::Printable;
use std::collections::BTreeMap;
use std::path::PathBuf;

/// How much of a line is shown before and after the first byte that differs.
const BEFORE: usize = 40;
const AFTER: usize = 30;

/// A crash through an unwritten pointer happens under every fill, but not at the same address.
pub type ErrorKey = (u64, String, Option<i64>);

pub struct Outcome {
    pub ending: Ending,
    pub stdout: Vec<u8>,
    pub files: Contents,
    /// The checker's errors, each with its description.
    pub errors: BTreeMap<ErrorKey, String>,
}

pub struct Divergence {
    pub place: String,
    pub sides: [String; 2],
}

pub fn error_key(entry: &Entry, records: &Records) -> ErrorKey {
    let place = match entry.problem {
        Problem::BadAccess { place, .. } | Problem::InvalidFree { place, .. } => {
            format!("{place:?}")
        }
        _ => String::new(),
    };
    (signature(entry, records), place, entry.offset())
}

pub fn errors(records: &Records) -> BTreeMap<ErrorKey, String> {
    let entries = records.executions.iter().flat_map(|execution| &execution.entries);
    let describe = |(entry, _): &(Entry, u64)| (error_key(entry, records), format!("{}: {entry}", entry.kind().name()));
    entries.map(describe).collect()
}

impl Outcome {
    pub fn divergence(&self, other: &Self, watched: &[PathBuf]) -> Option<Divergence> {
        let both = [self, other];
        let ending = || {
            (self.ending != other.ending)
                .then(|| Divergence { place: "how the run ends".into(), sides: both.map(|run| run.ending.to_string()) })
        };
        // How far a hung run got is a matter of time.
        if both.iter().any(|run| !matches!(run.ending, Ending::Status(_))) {
            return ending();
        }
        let errors = || {
            let extra = |of: &Self, over: &Self| {
                let mut errors = of.errors.iter();
                errors.find(|(key, _)| !over.errors.contains_key(key)).map(|(_, text)| text.clone())
            };
            let sides = [extra(self, other), extra(other, self)];
            sides.iter().any(Option::is_some).then(|| Divergence {
                place: "the memory errors".into(),
                sides: sides.map(|side| side.unwrap_or("no such error".into())),
            })
        };
        let files = || {
            watched.iter().enumerate().find_map(|(index, path)| {
                let name = path.display().to_string();
                match both.map(|run| run.files[index].as_deref()) {
                    [Some(first), Some(second)] => in_bytes(&name, [first, second]),
                    [None, None] => None,
                    sides => Some(Divergence {
                        place: name,
                        sides: sides.map(|side| side.map_or("it does not exist", |_| "it exists").into()),
                    }),
                }
            })
        };
        // A crash loses buffered output, and says more than that loss does.
        let is_killed = both.iter().any(|run| matches!(run.ending, Ending::Status(129..=192)));
        (errors().or_else(|| ending().filter(|_| is_killed)))
            .or_else(|| in_bytes("stdout", both.map(|run| &run.stdout[..])))
            .or_else(files)
            .or_else(ending)
    }
}

impl Divergence {
    pub fn in_one_line(&self) -> String {
        let [first, second] = &self.sides;
        format!("in {}, one run has `{first}` and another `{second}`", safe(&self.place))
    }
}

fn in_bytes(name: &str, [first, second]: [&[u8]; 2]) -> Option<Divergence> {
    if first == second {
        return None;
    }
    let at = first.iter().zip(second).take_while(|(a, b)| a == b).count();
    let is_break = |&byte: &u8| byte == b'\n';
    let line = 1 + first[..at].iter().filter(|byte| is_break(byte)).count();
    let line_start = first[..at].iter().rposition(is_break).map_or(0, |end| end + 1);
    let start = line_start.max(at.saturating_sub(BEFORE));
    let excerpt = |bytes: &[u8]| {
        let line_end = at + bytes[at..].iter().take_while(|byte| !is_break(byte)).count();
        let end = line_end.min(at + AFTER);
        let lead = if start > line_start { "..." } else { "" };
        let trail = match at == bytes.len() {
            true => "(the end)",
            false if end < line_end => "...",
            false => "",
        };
        format!("{lead}{}{trail}", Printable(&bytes[start..end]))
    };
    Some(Divergence { place: format!("{name}, line {line} (byte {at})"), sides: [first, second].map(excerpt) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_differing_line_is_shown() {
        let shown = |first: &str, second: &str| {
            in_bytes("out", [first, second].map(str::as_bytes)).map(|it| format!("{}|{}", it.place, it.sides.join("|")))
        };
        assert_eq!(shown("a\n", "a\n"), None);
        assert_eq!(shown("a\nb=1\nc", "a\nb=\x1b\nd").unwrap(), "out, line 2 (byte 4)|b=1|b=\\x1b");
        assert_eq!(shown("a\n", "a\nb").unwrap(), "out, line 2 (byte 2)|(the end)|b");
        let (before, after) = ("x".repeat(BEFORE), "y".repeat(AFTER - 1));
        let [first, second] = [1, 2].map(|digit| format!("x{before}{digit}{after}y"));
        let expected = format!("out, line 1 (byte 41)|...{before}1{after}...|...{before}2{after}...");
        assert_eq!(shown(&first, &second).unwrap(), expected);
    }
}
