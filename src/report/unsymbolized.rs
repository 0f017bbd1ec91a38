//! Reports without the command's help: each frame is a module, an offset and perhaps a name.

use super::destination::Printer;
use crate::sys::process;
use crate::sys::process::files::{self, Owned, Path};
use core::fmt::{self, Write};
use heapward_wire::describe::Role;
use heapward_wire::finding::{LeakClass, Problem};
use heapward_wire::image::Image;
use heapward_wire::record::{self, Descriptor, Entry, Location, Module, PackedStack, Record};
use heapward_wire::text::{Count, Printable};

/// Each frame costs a search of its module's symbols.
const MOST_REPORTS: u64 = 100;

type Modules<'a> = heapless::HistoryBuf<Module<'a>, 128>;

pub fn print(stream: &[u8], out: &mut Printer) -> fmt::Result {
    let mut modules = Modules::new();
    let mut reports = 0;
    for record in record::records(stream) {
        match record {
            Record::Module(module) => modules.write(module),
            Record::Finding(entry) if !matches!(entry.problem, Problem::Leak { class: LeakClass::Possible, .. }) => {
                reports += 1;
                if reports <= MOST_REPORTS {
                    print_entry(&entry, &modules, out)?;
                }
            }
            Record::Descriptor(descriptor) => print_descriptor(&descriptor, &modules, out)?,
            _ => {}
        }
    }
    if reports > MOST_REPORTS {
        let rest = Count(reports - MOST_REPORTS, "more finding");
        out.line(format_args!("{rest} left out; `heapward run` shows them all"));
    }
    Ok(())
}

pub fn print_sentence(entry: &Entry, out: &mut Printer) {
    out.line(format_args!("{}: {entry}.", entry.kind().name()));
}

fn print_entry(entry: &Entry, modules: &Modules, out: &mut Printer) -> fmt::Result {
    print_sentence(entry, out);
    for step in entry.steps() {
        out.write_str(match step.role {
            Role::Detected => "  detected",
            Role::Freed => "  freed",
            Role::Allocated => "  allocated",
            Role::HeldBy => "  held by a lost block that was allocated",
            Role::Failed => "  after a failed allocation",
        })?;
        if let Some(call) = step.call {
            write!(out, " by {call}")?;
        }
        match step.stack.thread {
            0 => writeln!(out, ":")?,
            thread => writeln!(out, " in thread {thread}:")?,
        }
        print_stack(step.stack, modules, out)?;
    }
    if let Some(hint) = entry.hint() {
        writeln!(out, "  hint: {hint}")?;
    }
    writeln!(out, "  process {}\n", process::id())
}

fn print_descriptor(descriptor: &Descriptor, modules: &Modules, out: &mut Printer) -> fmt::Result {
    let (number, target) = (descriptor.number, Printable(descriptor.target));
    let origin = if descriptor.inherited { " (inherited)" } else { "" };
    out.line(format_args!("descriptor {number} is open at exit: {target}{origin}"));
    descriptor.opened.map_or(Ok(()), |(call, stack)| {
        writeln!(out, "  opened by {call}:")?;
        print_stack(stack, modules, out)
    })
}

fn print_stack(stack: PackedStack, modules: &Modules, out: &mut Printer) -> fmt::Result {
    stack.locations().enumerate().try_for_each(|(index, location)| {
        write!(out, "    #{index} ")?;
        print_frame(location, modules, out)?;
        writeln!(out)
    })
}

fn print_frame(location: Location, modules: &Modules, out: &mut Printer) -> fmt::Result {
    // A byte of the call itself, as `addr2line` wants it.
    let offset = location.offset.saturating_sub(1);
    let Some(module) = modules.iter().find(|module| module.key == location.module) else {
        return write!(out, "{offset:#x}");
    };
    write!(out, "{}+{offset:#x}", Printable(module.path))?;
    let flags = libc::O_RDONLY | libc::O_NONBLOCK;
    let Ok(file) = Owned::open(Path::new().push(module.path).c_str(), flags, 0) else {
        return Ok(());
    };
    file.with_contents(|contents| {
        let image = Image::parse(contents)?;
        if !module.is_described_by(&image, files::stamp(&file.0.status()?)) {
            return out.write_str(" (not the file that was loaded)").ok();
        }
        write!(out, " ({})", Printable(image.symbol_at(offset)?.name.as_bytes())).ok()
    });
    Ok(())
}
