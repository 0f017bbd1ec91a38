//! A finding, for a person to read. Styles are always written; the stream strips them if it must.

use super::source::Sources;
use crate::model::{Finding, Frame, Role, file_name};
use crate::terminal::{self, BOLD, ERROR, FAINT, PLACE, WARNING, safe};
use anstyle::Style;
use heapward_wire::describe::Kind;
use heapward_wire::text::Count;
use std::fmt::{self, Write};
use std::rc::Rc;

const MOST_COMMANDS: usize = 5;
/// Longer source lines, names and commands are cut; the JSON has them whole.
const WIDEST: usize = 160;

pub struct Text {
    sources: Sources,
    pub out: String,
}

fn clip(text: &str) -> String {
    terminal::clip(text, WIDEST)
}

/// A long C++ name without its template arguments, which would push the function itself off the line.
fn abridge(name: &str) -> String {
    const LONG: usize = 72;
    if name.len() <= LONG {
        return name.into();
    }
    let (mut short, mut depth) = (String::new(), 0);
    for letter in name.chars() {
        match (letter, depth) {
            ('<', 0) if short.trim_end_matches('<').ends_with("operator") => short.push(letter),
            ('<', _) => depth += 1,
            ('>', 1) => (depth, short) = (0, short + "<...>"),
            ('>', 2..) => depth -= 1,
            (_, 0) => short.push(letter),
            _ => {}
        }
    }
    if depth == 0 { short } else { name.into() }
}

pub fn function(frame: &Frame) -> String {
    clip(&abridge(frame.function.as_deref().unwrap_or("??")))
}

/// What introduces one of a finding's stacks.
pub fn heading(finding: &Finding, role: Role) -> String {
    let is_second_free = finding.kind == Kind::DoubleFree;
    let (what, joint) = match role {
        Role::Detected if is_second_free => ("Freed again", "by"),
        Role::Detected if finding.damaged.is_some() => ("Noticed", "in"),
        Role::Detected => ("Detected", "in"),
        Role::Freed if is_second_free => ("First freed", "by"),
        Role::Freed => ("Freed", "by"),
        Role::Allocated => ("Allocated", "by"),
        Role::HeldBy => ("Held by a lost block that was allocated", "by"),
        Role::Failed => ("Memory was refused", "to"),
    };
    let call = finding
        .calls
        .get(&role)
        .filter(|&call| (joint, call.as_str()) != ("by", "free"))
        .map(|call| format!(" {joint} {}", safe(call)));
    // Thread numbers say nothing while the main thread does everything.
    let is_threaded = finding.threads.values().any(|&thread| thread != 1);
    let thread = finding.threads.get(&role).filter(|_| is_threaded).map(|thread| format!(" on thread {thread}"));
    format!("{what}{}{}", call.unwrap_or_default(), thread.unwrap_or_default())
}

impl Text {
    pub fn new() -> Self {
        Self { sources: Sources::new(), out: String::new() }
    }

    pub fn plain(&self) -> String {
        anstream::adapter::strip_str(&self.out).to_string()
    }

    pub fn shorten(&self, path: &str) -> String {
        safe(&self.sources.shorten(path)).to_string()
    }

    pub fn finding(&mut self, finding: &Finding) -> fmt::Result {
        self.sentence_and_stacks(finding)?;
        self.details(finding)?;
        writeln!(self.out)
    }

    pub fn sentence_and_stacks(&mut self, finding: &Finding) -> fmt::Result {
        let style = if finding.kind == Kind::Leak { WARNING } else { ERROR };
        let (kind, message) = (finding.kind.name(), safe(&finding.message));
        writeln!(self.out, "heapward: {style}{kind}{style:#}: {BOLD}{message}.{BOLD:#}")?;
        for (&role, stack) in finding.stacks.iter().filter(|(_, stack)| !stack.is_empty()) {
            writeln!(self.out, "  {}:", heading(finding, role))?;
            let site = finding.site(role);
            // The holder has a report of its own, so one frame is enough to find it.
            if role == Role::HeldBy {
                self.frame("  ", site.unwrap_or(&stack[0]))?;
                continue;
            }
            for (index, frame) in stack.iter().enumerate() {
                self.frame(&format!("#{index}"), frame)?;
                if site.is_some_and(|site| Rc::ptr_eq(site, frame)) && !stack[..index].iter().any(|f| f.is_users()) {
                    self.source_line(frame, style)?;
                }
            }
        }
        Ok(())
    }

    pub fn place(&self, frame: &Frame) -> String {
        match (&frame.file, frame.line, &frame.module) {
            (Some(file), Some(line), _) => format!("{}:{line}", self.shorten(file)),
            (_, _, Some(module)) => format!("{}+{:#x}", self.shorten(module), frame.address),
            _ => format!("{:#x}", frame.address),
        }
    }

    /// Without the module's directory.
    pub fn brief_place(&self, frame: &Frame) -> String {
        let place = self.place(frame);
        if frame.line.is_some() { place } else { file_name(&place).into() }
    }

    pub fn frame(&mut self, label: &str, frame: &Frame) -> fmt::Result {
        let (function, place) = (function(frame), self.place(frame));
        let inlined = if frame.inlined { " (inlined)" } else { "" };
        if frame.is_users() {
            writeln!(self.out, "    {label} {BOLD}{function}{BOLD:#} at {PLACE}{place}{PLACE:#}{inlined}")
        } else {
            writeln!(self.out, "    {FAINT}{label} {function} at {place}{inlined}{FAINT:#}")
        }
    }

    fn source_line(&mut self, frame: &Frame, style: Style) -> fmt::Result {
        let (Some(number), Some(line)) = (frame.line, self.sources.line(frame)) else {
            return Ok(());
        };
        let shown = |text: &str| clip(&text.trim_start().replace('\t', " "));
        writeln!(self.out, "    {FAINT}{number:>6} |{FAINT:#} {}", shown(line.trim_end()))?;
        let before = frame.column.and_then(|column| line.get(..usize::from(column).checked_sub(1)?));
        match before.map(|before| shown(before).chars().count()) {
            Some(indent @ ..WIDEST) => {
                writeln!(self.out, "    {FAINT}       |{FAINT:#} {:indent$}{style}^{style:#}", "")
            }
            _ => Ok(()),
        }
    }

    pub fn details(&mut self, finding: &Finding) -> fmt::Result {
        if let Some(variable) = &finding.variable {
            writeln!(self.out, "  The address is in the variable {BOLD}{}{BOLD:#}.", clip(variable))?;
        }
        if let Some(hex) = finding.damaged.as_ref().filter(|hex| !hex.is_empty()) {
            let pairs = (0..hex.len()).step_by(2).filter_map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok());
            let bytes: Vec<u8> = pairs.collect();
            let spaced: String = bytes.iter().map(|byte| format!("{byte:02x} ")).collect();
            let letter = |&byte: &u8| {
                if byte.is_ascii_graphic() || byte == b' ' { char::from(byte) } else { '.' }
            };
            let (letters, offset) = (bytes.iter().map(letter).collect::<String>(), finding.offset.unwrap_or(0));
            writeln!(self.out, "  Damaged bytes, from offset {offset}: {ERROR}{spaced}{ERROR:#} |{letters}|")?;
        }
        if let Some(difference) = &finding.difference {
            let (place, fill) = (safe(&difference.place), safe(&difference.fill));
            let width = difference.fill.len().max("zeros".len());
            writeln!(self.out, "  First difference, in {place}:")?;
            for (fill, seen) in [("zeros", &difference.with_zeros), (&fill.to_string(), &difference.with_fill)] {
                writeln!(self.out, "    with {fill:width$} | {}", safe(seen))?;
            }
        }
        if let Some(command) = &finding.reproduce {
            writeln!(self.out, "  {BOLD}Reproduce:{BOLD:#} {}", safe(command))?;
        }
        if let Some(hint) = &finding.hint {
            let stop = if hint.ends_with('?') { "" } else { "." };
            writeln!(self.out, "  {BOLD}Hint:{BOLD:#} {}{stop}", safe(hint))?;
        }
        let seen = match finding.count {
            0 | 1 => "Seen in:".into(),
            count => format!("Seen {count} times, in:"),
        };
        let mut label = seen.as_str();
        for command in finding.commands.iter().take(MOST_COMMANDS) {
            writeln!(self.out, "  {label:width$} {}", clip(command), width = seen.len())?;
            label = "";
        }
        match finding.commands.len().saturating_sub(MOST_COMMANDS) as u64 {
            0 => Ok(()),
            more => writeln!(self.out, "  {:width$} and {}", "", Count(more, "other command"), width = seen.len()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::abridge;

    #[test]
    fn long_names_lose_their_template_arguments() {
        let string = "std::basic_string<char, std::char_traits<char>, std::allocator<char> >";
        assert_eq!(abridge("List<int>::add(int)"), "List<int>::add(int)");
        assert_eq!(
            abridge(&format!("std::map<{string}, int>::operator<<({string} const&)")),
            "std::map<...>::operator<<(std::basic_string<...> const&)"
        );
    }
}
