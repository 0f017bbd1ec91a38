//! Writes the entries of `--gen-suppressions`.

use super::calls::calls;
use crate::model::{Finding, Role, file_name};
use heapward_wire::describe::Kind;
use heapward_wire::finding::LeakClass;

/// Valgrind reads no more.
const MOST_FRAMES: usize = 24;

/// An entry that silences `finding`. It names no lines, so it outlives edits to the source.
pub fn generate(finding: &Finding) -> String {
    let role = finding.main_role();
    let target = match (finding.leak_class(), finding.kind) {
        (Some(LeakClass::Indirect), _) => "Memcheck:Leak\n   match-leak-kinds: indirect".into(),
        (Some(LeakClass::Possible), _) => "Memcheck:Leak\n   match-leak-kinds: possible".into(),
        (Some(LeakClass::Reachable), _) => "Memcheck:Leak\n   match-leak-kinds: reachable".into(),
        (Some(_), _) => "Memcheck:Leak\n   match-leak-kinds: definite".into(),
        _ if role == Role::Allocated => "Heapward:Block".into(),
        (_, Kind::DoubleFree | Kind::InvalidFree | Kind::MismatchedFree) => "Memcheck:Free".into(),
        (_, kind) => format!("Heapward:{}", kind.name()),
    };
    // Whatever would not read back as it is becomes a wildcard for one character.
    let one_line = |text: &str| -> String {
        let reads_back = |at: usize, letter: char| match letter {
            ' ' => at != 0 && at + 1 != text.len(),
            '*' | '@' | '\u{feff}' => false,
            _ => !letter.is_control() && !letter.is_whitespace(),
        };
        text.char_indices().map(|(at, letter)| if reads_back(at, letter) { letter } else { '?' }).collect()
    };
    let calls = calls(finding, role);
    let mut lines: Vec<String> = (calls.iter().filter(|call| !call.is_optional).take(MOST_FRAMES))
        .map(|call| match (call.names.first(), call.module.map(file_name)) {
            (Some(name), _) => format!("fun:{}", one_line(name)),
            (None, Some(name)) => format!("obj:*/{}", one_line(name)),
            (None, None) => "obj:*".into(),
        })
        .collect();
    if lines.is_empty() {
        lines.push("...".into());
    }
    let site = finding.site(role).or(finding.stack(role).first());
    let function = one_line(site.and_then(|frame| frame.function.as_deref()).unwrap_or("unknown code"));
    format!("{{\n   {} in {function}\n   {target}\n   {}\n}}\n", finding.kind.name(), lines.join("\n   "))
}
