//! The hidden subcommand through which a library that was preloaded by hand prints its findings.

use crate::analysis::{self, Policy};
use crate::output::listings;
use crate::output::summary::{self, Verbosity};
use crate::output::text::Text;
use crate::records::{Records, Stream};
use anyhow::{Result, bail};
use heapward_wire::record::{NOTHING_TO_RENDER, RENDERED};
use std::io::{self, Write};

/// How long the program may be kept waiting for its report.
const RENDER_SECONDS: u32 = 60;

/// The library starts us with signals blocked.
pub fn run() -> Result<u8> {
    // SAFETY: zeros are an empty set, and no handler is installed.
    unsafe {
        libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
        libc::signal(libc::SIGALRM, libc::SIG_DFL);
        libc::alarm(RENDER_SECONDS);
    }
    let streams = [Stream::read(io::stdin().lock(), 0)];
    let records = Records::decode(&streams);
    if let Some(read_error) = &records.executions[0].read_error {
        bail!("cannot read the records: {read_error}");
    }
    let mut policy = Policy::default();
    policy.scope.all = true;
    let mut report = analysis::analyse(&records, None, &mut policy).report;
    // Nothing else tells apart the processes that share this stderr.
    for finding in &mut report.findings {
        let pid = records.executions[0].pid;
        finding.commands = finding.commands.iter().map(|command| format!("process {pid}, {command}")).collect();
    }
    let mut text = Text::new();
    summary::findings(&mut text, &report, Verbosity::Normal)?;
    listings::all(&mut text, &report, true)?;
    if !report.findings.is_empty() {
        summary::notes(&mut text, &report)?;
    }
    anstream::stdout().write_all(text.out.as_bytes())?;
    Ok(if report.findings.is_empty() { NOTHING_TO_RENDER } else { RENDERED })
}
