//! What is listed on request and fails nothing: reachable blocks and open descriptors.

use super::leaks;
use super::text::Text;
use crate::model::{Amount, Descriptor, Report, Role};
use crate::terminal::safe;
use heapward_wire::text::Count;
use std::fmt::{self, Write};

pub fn all(text: &mut Text, report: &Report, is_grouped: bool) -> fmt::Result {
    reachable(text, report, is_grouped)?;
    for process in &report.processes {
        for descriptor in process.descriptors.iter().flat_map(|descriptors| &descriptors.listed) {
            let (number, target) = (descriptor.number, safe(&descriptor.target));
            let socket = descriptor.family.as_ref().map(|family| format!("{} socket ", safe(family)));
            writeln!(
                text.out,
                "heapward: descriptor {number} is open at exit: {}{target}",
                socket.unwrap_or_default()
            )?;
            origin(text, descriptor)?;
            writeln!(text.out, "  Seen in: {}\n", safe(&process.command))?;
        }
    }
    Ok(())
}

fn reachable(text: &mut Text, report: &Report, is_grouped: bool) -> fmt::Result {
    let listed: Vec<_> = report.reachable.iter().filter(|finding| !finding.stack(Role::Allocated).is_empty()).collect();
    match is_grouped {
        true => leaks::print(text, &listed)?,
        false => listed.iter().try_for_each(|finding| text.finding(finding))?,
    }
    let Some(total) = report.reachable.iter().filter_map(|finding| finding.lost).reduce(Amount::plus) else {
        return Ok(());
    };
    let (bytes, blocks) = (Count(total.bytes, "byte"), Count(total.blocks, "block"));
    writeln!(text.out, "heapward: {bytes} in {blocks} still reachable, which does not fail the run")
}

pub fn origin(text: &mut Text, descriptor: &Descriptor) -> fmt::Result {
    match &descriptor.call {
        Some(call) => writeln!(text.out, "  Opened by {}:", safe(call))?,
        None if descriptor.inherited => writeln!(text.out, "   <inherited from parent>")?,
        None => writeln!(text.out, "   <opened by a call that heapward does not see>")?,
    }
    descriptor.stack.iter().enumerate().try_for_each(|(index, frame)| text.frame(&format!("#{index}"), frame))
}
