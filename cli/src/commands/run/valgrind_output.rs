//! Writes the log and the XML. Sockets are connected before the program starts, because a reader waits for that.

use super::valgrind_flags::ValgrindFlags;
use super::valgrind_sink::{Sink, Target};
use super::{valgrind_log, valgrind_xml};
use crate::analysis::Analysis;
use crate::files;
use crate::output::summary::Verbosity;
use anyhow::Result;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Instant;

pub struct ValgrindOutput<'a> {
    flags: &'a ValgrindFlags,
    log: Option<Sink>,
    /// That of our own `--log`, which is used if Valgrind's flags name none.
    own_log: Option<&'a PathBuf>,
    xml: Option<Sink>,
    start: Instant,
}

impl<'a> ValgrindOutput<'a> {
    pub fn open(flags: &'a ValgrindFlags, own_log: Option<&'a PathBuf>, program: &[OsString]) -> Result<Self> {
        let mut xml = flags.xml.as_ref().map(Target::open).transpose()?;
        let log = flags.log.as_ref().map(Target::open).transpose()?;
        if let Some(xml) = &mut xml {
            xml.write(&valgrind_xml::beginning(flags, program)?)?;
        }
        Ok(Self { flags, log, own_log, xml, start: Instant::now() })
    }

    pub fn finish(self, analysis: &Analysis, has_run: bool, verbosity: Verbosity) -> Result<()> {
        let text = if has_run { valgrind_log::render(self.flags, analysis, verbosity)? } else { String::new() };
        let logged = match self.log {
            Some(log) => log.finish(&text),
            None => files::log_or_print(&text, self.own_log),
        };
        let rest = |xml: Sink| xml.finish(&valgrind_xml::rest(self.flags, &analysis.report, self.start.elapsed())?);
        files::attempt_all([logged].into_iter().chain(self.xml.map(rest)))
    }
}
