//! `heapward report`: merges saved JSON results.

use crate::analysis::Analysis;
use crate::analysis::merge::Merged;
use crate::model::{Report, SCHEMA};
use crate::output::summary;
use crate::{check_flags, flags, input, status};
use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgMatches, Command, value_parser};
use std::path::{Path, PathBuf};

pub fn command() -> Command {
    let results = Arg::new("FILE").help("Results that --json wrote");
    Command::new("report")
        .about("Merge and render saved JSON results")
        .args(check_flags::output_flags())
        .arg(results.required(true).num_args(1..).value_parser(value_parser!(PathBuf)))
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let analysis = Analysis { report: saved_reports(&flags::values(matches, "FILE"))?, generated: Default::default() };
    check_flags::files(matches).write(&analysis)?;
    summary::print(&analysis.report, check_flags::verbosity(matches))?;
    Ok(status::of_report(&analysis.report))
}

fn load(path: &Path) -> Result<Report> {
    let text = input::read_text(path, input::LONGEST_JSON)?;
    let value: serde_json::Value = serde_json::from_str(&text).context("it is not JSON")?;
    let schema = value.get("schema").context("it is not a result of `heapward run --json`: it has no \"schema\"")?;
    ensure!(schema == SCHEMA, "it has schema {schema}, and this heapward reads schema {SCHEMA}");
    Ok(serde_json::from_str(&text)?)
}

fn saved_reports(paths: &[PathBuf]) -> Result<Report> {
    let mut all = Report::new();
    let mut lists: [Merged; 3] = Default::default();
    for path in paths {
        let shard = load(path).with_context(|| format!("cannot read {}", path.display()))?;
        if shard.is_inconclusive() {
            all.notes.insert(format!("{} holds a run that checked nothing", path.display()));
        }
        for (list, findings) in lists.iter_mut().zip([shard.findings, shard.possible, shard.suppressed]) {
            findings.into_iter().for_each(|finding| list.add(finding));
        }
        for used in shard.suppressions {
            let mut known = all.suppressions.iter_mut();
            match known.find(|old| (old.line, &old.name) == (used.line, &used.name)) {
                Some(old) => old.matches = old.matches.saturating_add(used.matches),
                None => all.suppressions.push(used),
            }
        }
        if let Some(more) = shard.reruns {
            let sum = all.reruns.get_or_insert_default();
            sum.runs = sum.runs.saturating_add(more.runs);
            sum.sites = sum.sites.saturating_add(more.sites);
            sum.left_out = sum.left_out.saturating_add(more.left_out);
            sum.undecided.extend(more.undecided);
        }
        all.processes.extend(shard.processes);
        all.set_aside.extend(shard.set_aside);
        all.notes.extend(shard.notes);
    }
    [all.findings, all.possible, all.suppressed] = lists.map(Merged::finish);
    Ok(all)
}
