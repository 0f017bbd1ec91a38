//! Valgrind's XML, protocol 4. Each element has a line of its own, as there, for scripts that use `grep`.

use super::valgrind_flags::ValgrindFlags;
use super::valgrind_sink::Target;
use super::valgrind_words as words;
use crate::analysis::merge::{Position, source_position};
use crate::analysis::suppress;
use crate::model::{Descriptor, Finding, Frame, Report, Role};
use crate::output::text::heading;
use crate::terminal::safe;
use heapward_wire::finding::LeakClass;
use quick_xml::escape::{partial_escape, unescape};
use quick_xml::events::Event;
use std::collections::HashMap;
use std::ffi::OsString;
use std::fmt::{self, Display, Write};
use std::os::unix::process::parent_id;
use std::rc::Rc;
use std::time::Duration;
use std::{env, process};

/// Where the innermost frame of a stack lies, if it is one of our functions.
const LIBRARY: &str = "libheapward.so";

#[derive(Default)]
struct Xml {
    out: String,
    depth: usize,
    errors: usize,
}

impl Xml {
    fn line(&mut self, markup: impl Display) -> fmt::Result {
        writeln!(self.out, "{:indent$}{markup}", "", indent = 2 * self.depth)
    }

    fn leaf(&mut self, name: &str, text: impl Display) -> fmt::Result {
        let text = safe(&text.to_string()).to_string();
        self.line(format_args!("<{name}>{}</{name}>", partial_escape(text)))
    }

    fn branch(&mut self, name: &str, inside: impl FnOnce(&mut Self) -> fmt::Result) -> fmt::Result {
        self.line(format_args!("<{name}>"))?;
        self.depth += 1;
        inside(self)?;
        self.depth -= 1;
        self.line(format_args!("</{name}>"))
    }

    fn status(&mut self, state: &str, time: Duration) -> fmt::Result {
        let (all, millis) = (time.as_secs(), time.subsec_millis());
        let (days, hours, minutes, seconds) = (all / 86400, all / 3600 % 24, all / 60 % 60, all % 60);
        self.branch("status", |xml| {
            xml.leaf("state", state)?;
            xml.leaf("time", format_args!("{days:02}:{hours:02}:{minutes:02}:{seconds:02}.{millis:03} "))
        })
    }

    fn command<T: Display>(&mut self, name: &str, words: impl IntoIterator<Item = T>) -> fmt::Result {
        let mut words = words.into_iter().enumerate();
        self.branch(name, |xml| words.try_for_each(|(at, word)| xml.leaf(if at == 0 { "exe" } else { "arg" }, word)))
    }

    fn frame(&mut self, frame: &Frame) -> fmt::Result {
        let (directory, file) = match frame.file.as_deref().map(|path| (path, path.rsplit_once('/'))) {
            Some((_, Some((directory, file)))) => (Some(directory), Some(file)),
            other => (None, other.map(|(path, _)| path)),
        };
        let parts =
            [("obj", frame.module.as_deref()), ("fn", frame.function.as_deref()), ("dir", directory), ("file", file)];
        self.branch("frame", |xml| {
            xml.leaf("ip", format_args!("{:#X}", frame.address))?;
            parts.into_iter().try_for_each(|(name, text)| text.map_or(Ok(()), |text| xml.leaf(name, text)))?;
            frame.line.map_or(Ok(()), |line| xml.leaf("line", line))
        })
    }

    /// It starts with the function that was called, and always has a frame.
    fn stack(&mut self, call: Option<&String>, frames: &[Rc<Frame>]) -> fmt::Result {
        let first = Frame { function: call.cloned(), module: call.map(|_| LIBRARY.into()), ..Frame::default() };
        let first = (call.is_some() || frames.is_empty()).then_some(&first);
        self.branch("stack", |xml| {
            first.into_iter().chain(frames.iter().map(Rc::as_ref)).try_for_each(|it| xml.frame(it))
        })
    }

    fn error(&mut self, kind: &str, thread: u32, inside: impl FnOnce(&mut Self) -> fmt::Result) -> fmt::Result {
        let unique = self.errors;
        self.errors += 1;
        self.branch("error", |xml| {
            xml.leaf("unique", format_args!("{unique:#x}"))?;
            xml.leaf("tid", thread)?;
            xml.leaf("kind", kind)?;
            inside(xml)
        })
    }

    fn memory_error(&mut self, finding: &Finding, flags: &ValgrindFlags) -> fmt::Result {
        let (kind, phrase) = words::error(finding);
        let first = if finding.stacks.contains_key(&Role::Detected) { Role::Detected } else { finding.main_role() };
        self.error(kind, finding.threads.get(&first).copied().unwrap_or(1), |xml| {
            xml.leaf("what", phrase)?;
            xml.stack(finding.calls.get(&first), finding.stack(first))?;
            // Qt Creator pairs runs of these with stacks from the end, so none may follow the last stack.
            xml.leaf("auxwhat", format_args!("{}: {}.", finding.kind.name(), finding.message))?;
            finding.hint.iter().try_for_each(|hint| xml.leaf("auxwhat", format_args!("Hint: {hint}")))?;
            for (&role, stack) in finding.stacks.iter().filter(|(role, _)| **role != first) {
                xml.leaf("auxwhat", heading(finding, role))?;
                xml.stack(finding.calls.get(&role), stack)?;
            }
            xml.suppression(finding, flags)
        })
    }

    fn leaks(&mut self, report: &Report, flags: &ValgrindFlags) -> fmt::Result {
        let records = with_indirect_bytes(words::shown_leaks(flags, report), flags.names_indirect());
        for (index, &(finding, class, indirect)) in records.iter().enumerate() {
            let lost = finding.lost.unwrap_or_default();
            self.error(words::how_lost(class).0, 1, |xml| {
                xml.branch("xwhat", |xml| {
                    xml.leaf("text", words::loss_record(lost, indirect, class, index, records.len()))?;
                    xml.leaf("leakedbytes", lost.bytes.saturating_add(indirect))?;
                    xml.leaf("leakedblocks", lost.blocks)
                })?;
                xml.stack(finding.calls.get(&Role::Allocated), finding.stack(Role::Allocated))?;
                xml.suppression(finding, flags)
            })?;
        }
        Ok(())
    }

    /// As Valgrind writes it from 3.24 on. Protocol 4 has nothing for it.
    fn descriptor(&mut self, descriptor: &Descriptor) -> fmt::Result {
        self.error("FdNotClosed", 1, |xml| {
            xml.leaf("fd", descriptor.number)?;
            if descriptor.family.is_none() && descriptor.target.starts_with('/') {
                xml.leaf("path", &descriptor.target)?;
            }
            xml.leaf("what", words::open_descriptor(descriptor))?;
            xml.stack(descriptor.call.as_ref(), &descriptor.stack)?;
            if descriptor.inherited { xml.leaf("auxwhat", "<inherited from parent>") } else { Ok(()) }
        })
    }

    fn suppression(&mut self, finding: &Finding, flags: &ValgrindFlags) -> fmt::Result {
        if !flags.prints_suppressions {
            return Ok(());
        }
        let entry = suppress::generate(finding);
        let mut lines = entry.lines().map(str::trim).filter(|line| !["{", "}"].contains(line));
        self.branch("suppression", |xml| {
            ["sname", "skind"].into_iter().zip(&mut lines).try_for_each(|(name, line)| xml.leaf(name, line))?;
            lines.try_for_each(|line| match line.split_once(':') {
                Some((tag @ ("fun" | "obj"), name)) => xml.branch("sframe", |xml| xml.leaf(tag, name)),
                _ if line == "..." => xml.branch("sframe", |xml| xml.leaf("obj", "*")),
                _ => xml.leaf("skaux", line),
            })?;
            let text: String = entry.lines().map(|line| format!("{}\n", safe(line))).collect();
            xml.branch("rawtext", |xml| writeln!(xml.out, "<![CDATA[\n{}]]>", text.replace("]]>", "]]]]><![CDATA[>")))
        })
    }

    fn pair(&mut self, count: u64, name: &str, value: impl Display) -> fmt::Result {
        self.branch("pair", |xml| xml.leaf("count", count).and(xml.leaf(name, value)))
    }
}

/// Adds each indirect leak to its holder, as Valgrind does. It is then shown only if `keeps_indirect`.
fn with_indirect_bytes(leaks: Vec<(&Finding, LeakClass)>, keeps_indirect: bool) -> Vec<(&Finding, LeakClass, u64)> {
    fn place(stack: &[Rc<Frame>]) -> Vec<Position<'_>> {
        let mut positions: Vec<_> = stack.iter().map(|frame| source_position(frame)).collect();
        positions.dedup();
        positions
    }
    let (indirect, others): (Vec<_>, Vec<_>) = leaks.into_iter().partition(|leak| leak.1 == LeakClass::Indirect);
    let heads =
        others.iter().enumerate().filter(|(_, leak)| matches!(leak.1, LeakClass::Direct | LeakClass::CycleHead));
    let heads: HashMap<_, _> = heads.map(|(index, leak)| (place(leak.0.stack(Role::Allocated)), index)).collect();
    let mut records: Vec<_> = others.into_iter().map(|(finding, class)| (finding, class, 0u64)).collect();
    for (finding, class) in indirect {
        let shares = finding.shares().map(|(holder, amount)| Some((*heads.get(&place(holder))?, amount.bytes)));
        // A holder that an earlier scan reported is not here.
        let shares: Option<Vec<_>> = shares.collect();
        for &(holder, bytes) in shares.iter().flatten() {
            records[holder].2 = records[holder].2.saturating_add(bytes);
        }
        if shares.is_none() || keeps_indirect {
            records.push((finding, class, 0));
        }
    }
    records
}

/// Whether the text can stand between two tags as it is.
fn is_markup(text: &str) -> bool {
    let (mut reader, mut depth) = (quick_xml::Reader::from_str(text), 0);
    let is_name = |name: &str| {
        name.starts_with(char::is_alphabetic) && name.chars().all(|it| it.is_alphanumeric() || "-_.".contains(it))
    };
    while unescape(text).is_ok() && !text.contains("]]>") {
        match reader.read_event() {
            Ok(Event::Eof) => return depth == 0,
            Ok(ref event @ (Event::Start(ref tag) | Event::Empty(ref tag))) => {
                if !is_name(tag.name().as_ref()) || tag.attributes().any(|attribute| attribute.is_err()) {
                    break;
                }
                depth += usize::from(matches!(event, Event::Start(_)));
            }
            Ok(Event::End(_)) => depth -= 1,
            Ok(Event::Text(_) | Event::GeneralRef(_)) => {}
            _ => break,
        }
    }
    false
}

/// What is known before the program starts.
pub fn beginning(flags: &ValgrindFlags, program: &[OsString]) -> Result<String, fmt::Error> {
    let mut xml = Xml::default();
    xml.line("<?xml version=\"1.0\"?>\n<valgrindoutput>")?;
    xml.leaf("protocolversion", 4)?;
    xml.leaf("protocoltool", "memcheck")?;
    xml.branch("preamble", |xml| {
        xml.leaf("line", concat!("heapward ", env!("CARGO_PKG_VERSION"), ", in place of Memcheck"))?;
        xml.leaf("line", format_args!("Command: {}", program.join(" ".as_ref()).display()))
    })?;
    xml.leaf("pid", process::id())?;
    xml.leaf("ppid", parent_id())?;
    xml.leaf("tool", "memcheck")?;
    if let Some(Target::File(_, variables)) = &flags.xml {
        for (name, value) in variables {
            xml.branch("logfilequalifier", |xml| xml.leaf("var", name).and(xml.leaf("value", value.display())))?;
        }
    }
    match flags.xml_comment.as_deref().map(|comment| safe(comment).to_string()) {
        Some(comment) if is_markup(&comment) => xml.line(format_args!("<usercomment>{comment}</usercomment>"))?,
        Some(comment) => xml.leaf("usercomment", comment)?,
        None => {}
    }
    xml.branch("args", |xml| {
        let own = env::current_exe().unwrap_or_default().display().to_string();
        xml.command("vargv", [&own].into_iter().chain(&flags.given))?;
        xml.command("argv", program.iter().map(|word| word.display()))
    })?;
    xml.status("RUNNING", Duration::ZERO)?;
    Ok(xml.out)
}

pub fn rest(flags: &ValgrindFlags, report: &Report, elapsed: Duration) -> Result<String, fmt::Error> {
    let mut xml = Xml::default();
    words::errors(report).try_for_each(|finding| xml.memory_error(finding, flags))?;
    // A reader that sees only the XML must not take the run for clean.
    if report.is_inconclusive() {
        xml.error("ClientCheck", 1, |xml| {
            xml.leaf("what", "heapward could not check any process")?;
            xml.stack(None, &[])?;
            let mut reasons = report.unchecked().filter_map(|it| Some((&it.executable, it.reason.as_ref()?)));
            reasons.try_for_each(|(program, reason)| xml.leaf("auxwhat", format_args!("{program}: {reason}")))
        })?;
    }
    xml.status("FINISHED", elapsed)?;
    xml.leaks(report, flags)?;
    xml.branch("errorcounts", |xml| {
        let mut errors = words::errors(report).enumerate();
        errors.try_for_each(|(unique, finding)| xml.pair(finding.count.max(1), "unique", format_args!("{unique:#x}")))
    })?;
    // Last, because older readers stop at a kind that they do not know.
    let lists = report.processes.iter().filter_map(|process| process.descriptors.as_ref());
    lists.flat_map(|list| &list.listed).try_for_each(|descriptor| xml.descriptor(descriptor))?;
    xml.branch("suppcounts", |xml| {
        let mut used = report.suppressions.iter().filter(|entry| entry.matches != 0);
        used.try_for_each(|entry| xml.pair(entry.matches, "name", &entry.name))
    })?;
    xml.line("</valgrindoutput>")?;
    Ok(xml.out)
}
