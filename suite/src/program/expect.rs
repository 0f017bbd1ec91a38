//! Holds the findings of a run against the `expect:` lines.

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use super::markers::Markers;

const KINDS: [&str; 12] = [
    "double-free",
    "invalid-free",
    "mismatched-free",
    "heap-overflow",
    "heap-underflow",
    "use-after-free",
    "uninitialized-use",
    "stack-buffer-overflow",
    "stack-use-after-return",
    "bad-pointer",
    "overlap",
    "leak",
];
const STACKS: [&str; 3] = ["detected", "allocated", "freed"];

/// `path=value` or `path~part`, about a JSON value. A path is field names and indexes joined by dots.
#[derive(Clone, Debug, PartialEq)]
pub struct Fact {
    path: String,
    exact: bool,
    value: String,
}

impl Fact {
    pub fn parse(word: &str) -> Result<Self> {
        let at = word.find(['=', '~']).with_context(|| format!("expected field=value or field~text, not {word}"))?;
        Ok(Self { path: word[..at].to_owned(), exact: word[at..].starts_with('='), value: word[at + 1..].to_owned() })
    }

    pub fn check(&self, json: &Value) -> Result<()> {
        let Self { path, exact, value } = self;
        let actual = match json.pointer(&format!("/{}", path.replace('.', "/"))) {
            Some(Value::String(text)) => text.clone(),
            other => other.unwrap_or(&Value::Null).to_string(),
        };
        match exact {
            true => ensure!(actual == *value, "{path} is {actual}, not {value}"),
            false => ensure!(actual.contains(value), "{path} lacks `{value}`: {actual}"),
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expected {
    pub kind: String,
    facts: Vec<Fact>,
    /// For a stack, the markers of its first frames in the program's files; none if it is not judged.
    stacks: Vec<(String, Vec<String>)>,
}

impl Expected {
    pub fn parse(words: &[String]) -> Result<Self> {
        let (kind, words) = words.split_first().context("expected a kind")?;
        ensure!(KINDS.contains(&kind.as_str()), "unknown kind {kind}");
        let (mut facts, mut stacks) = (Vec::new(), Vec::new());
        for word in words {
            let fact = Fact::parse(word)?;
            if fact.value.starts_with('@') {
                let markers = fact.value.split(',').map(str::to_owned).collect();
                stacks.push((fact.path, markers));
            } else if STACKS.contains(&fact.path.as_str()) && fact.value == "any" {
                stacks.push((fact.path, Vec::new()));
            } else {
                facts.push(fact);
            }
        }
        let kind = kind.clone();
        Ok(Self { kind, facts, stacks })
    }

    /// The number that a field is expected to have.
    pub fn number(&self, field: &str) -> Option<u64> {
        let fact = self.facts.iter().find(|fact| fact.path == field)?;
        fact.value.parse().ok()
    }

    /// What `fast` mode can know of this finding: its kind and where it was detected.
    pub fn without_block_records(&self) -> Self {
        let detected = self.stacks.iter().filter(|stack| stack.0 == "detected");
        let unknown = ["allocated", "freed"].map(|stack| (stack.to_owned(), Vec::new()));
        Self { kind: self.kind.clone(), facts: Vec::new(), stacks: detected.cloned().chain(unknown).collect() }
    }

    /// The stacks named in the `expect:` line, and those for which the program has a marker of the same name.
    pub(super) fn marked_stacks(&self, markers: &Markers) -> Vec<(String, Vec<String>)> {
        let mut stacks = self.stacks.clone();
        for stack in STACKS {
            let marker = format!("@{stack}");
            let applies = self.kind != "leak" || stack == "allocated";
            let named = stacks.iter().any(|named| named.0 == stack);
            if applies && !named && !markers.named(&marker).is_empty() {
                stacks.push((stack.to_owned(), vec![marker]));
            }
        }
        stacks
    }

    fn check(&self, finding: &Value, markers: &Markers) -> Result<()> {
        let kind = finding["kind"].as_str().unwrap_or_default();
        ensure!(kind == self.kind, "the kind is {kind}");
        for fact in &self.facts {
            fact.check(finding)?;
        }
        for (stack, names) in self.marked_stacks(markers) {
            let frames = markers.own_frames(&finding["stacks"][&stack]);
            for (depth, name) in names.iter().enumerate() {
                let marked = markers.named(name);
                ensure!(
                    frames.get(depth).is_some_and(|at| marked.contains(&at)),
                    "the {stack} stack has {frames:?}, but {name} is at {marked:?}"
                );
            }
        }
        Ok(())
    }
}

/// Succeeds if expectations and findings can be paired off with none left over.
pub fn check_findings(expected: &[Expected], findings: &[Value], markers: &Markers) -> Result<()> {
    if pair_off(expected, &findings.iter().collect::<Vec<_>>(), markers) {
        return Ok(());
    }
    let mut text = format!("expected {} findings, got {}", expected.len(), findings.len());
    for one in expected {
        let misses: Option<Vec<_>> = findings.iter().map(|f| one.check(f, markers).err()).collect();
        if let Some(misses) = misses {
            text += &format!("\nno finding matches the expected {}", one.kind);
            text.extend(misses.iter().map(|miss| format!("\n  {miss}")));
        }
    }
    bail!(text)
}

fn pair_off(expected: &[Expected], findings: &[&Value], markers: &Markers) -> bool {
    let Some((first, rest)) = expected.split_first() else {
        return findings.is_empty();
    };
    expected.len() == findings.len()
        && (0..findings.len()).any(|index| {
            let mut others = findings.to_vec();
            first.check(others.remove(index), markers).is_ok() && pair_off(rest, &others, markers)
        })
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    fn matches(lines: &[&str], findings: &[Value]) -> bool {
        let mut markers = Markers::default();
        markers.add_file("t.c".as_ref(), "// @header\nf(); // @allocated\ng(); // @caller\n");
        let parse = |line: &&str| Expected::parse(&shlex::split(line).unwrap()).unwrap();
        let expected: Vec<_> = lines.iter().map(parse).collect();
        check_findings(&expected, findings, &markers).is_ok()
    }

    fn leak(bytes: u64, line: u64) -> Value {
        let frames = json!([
            { "file": "strdup.c", "line": 2 },
            { "file": "/src/t.c", "line": line },
            { "file": "/src/t.c", "line": 3 },
        ]);
        json!({ "kind": "leak", "bytes": bytes, "stacks": { "allocated": frames } })
    }

    #[test]
    fn kinds_fields_and_lines_must_all_agree() {
        assert!(matches(&["leak bytes=8"], &[leak(8, 2)]));
        assert!(matches(&["leak allocated=@allocated,@caller"], &[leak(8, 2)]));
        assert!(!matches(&["leak bytes=9"], &[leak(8, 2)]));
        assert!(!matches(&["leak bytes=8"], &[leak(8, 3)]));
        assert!(!matches(&["leak allocated=@missing"], &[leak(8, 2)]));
        assert!(!matches(&["overlap"], &[leak(8, 2)]));
    }

    #[test]
    fn the_set_of_findings_is_exact_but_unordered() {
        assert!(matches(&["leak", "leak bytes=8"], &[leak(8, 2), leak(4, 2)]));
        assert!(!matches(&["leak"], &[leak(8, 2), leak(4, 2)]));
        assert!(!matches(&["leak", "leak"], &[leak(8, 2)]));
        assert!(!matches(&[], &[leak(8, 2)]));
    }
}
