//! `heapward report`: merges saved JSON results.

use crate::analysis::Analysis;
use crate::analysis::merge::Merged;
use crate::model::{Report, SCHEMA};
use crate::output::{Format, summary};
use crate::{check_flags, files, flags, input, status};
use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgMatches, Command, value_parser};
use serde::Deserialize;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};

pub fn command() -> Command {
    let results = Arg::new("FILE").help("Results that --json wrote");
    Command::new("report")
        .about("Merge and render saved JSON results")
        .args(check_flags::output_flags())
        .arg(results.required(true).num_args(1..).value_parser(value_parser!(PathBuf)))
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let (paths, files) = (flags::values(matches, "FILE"), check_flags::files(matches));
    // A merged result may take the place of one of its parts.
    for (_, path) in files.outputs.iter().filter(|(format, _)| *format != Format::Json) {
        files::check_spares(path, &paths)?;
    }
    files.check(None)?;
    let analysis = Analysis { report: saved_reports(&paths)?, generated: Default::default() };
    let written = files.write(&analysis);
    summary::print(&analysis.report, check_flags::verbosity(matches))?;
    written?;
    Ok(status::of_report(&analysis.report))
}

fn load(path: &Path) -> Result<Report> {
    const NO_RESULT: &str = "it is not a result of `heapward run --json`";
    #[derive(Deserialize)]
    struct Head {
        schema: Option<u32>,
    }
    let text = input::read_json(path)?;
    let parsed = serde_json::from_str::<Report>(&text);
    // Only a file that is refused is read again, for the better reason.
    let schema = match &parsed {
        Ok(report) => Some(report.schema),
        Err(_) => match serde_json::from_str::<Head>(&text) {
            Ok(head) => head.schema,
            Err(error) if error.is_data() => return Err(error).context(NO_RESULT),
            Err(error) => return Err(error).context("it is not JSON"),
        },
    };
    let schema = schema.with_context(|| format!("{NO_RESULT}: it has no \"schema\""))?;
    ensure!(schema == SCHEMA, "it has schema {schema}, and this heapward reads schema {SCHEMA}");
    parsed.context(NO_RESULT)
}

fn saved_reports(paths: &[PathBuf]) -> Result<Report> {
    let mut all = Report::new();
    let mut lists: [Merged; 4] = Default::default();
    let mut suppressions = HashMap::<_, usize>::new();
    for path in paths {
        let shard = load(path).with_context(|| format!("cannot read {}", path.display()))?;
        if shard.is_inconclusive() {
            all.notes.insert(format!("{} holds a run that checked nothing", path.display()));
        }
        for (list, findings) in
            lists.iter_mut().zip([shard.findings, shard.possible, shard.reachable, shard.suppressed])
        {
            findings.into_iter().for_each(|finding| list.add(finding));
        }
        for used in shard.suppressions {
            match suppressions.entry((used.line, used.name.clone())) {
                Entry::Occupied(place) => {
                    let old = &mut all.suppressions[*place.get()];
                    old.matches = old.matches.saturating_add(used.matches);
                }
                Entry::Vacant(place) => {
                    place.insert(all.suppressions.len());
                    all.suppressions.push(used);
                }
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
    [all.findings, all.possible, all.reachable, all.suppressed] = lists.map(Merged::finish);
    Ok(all)
}
