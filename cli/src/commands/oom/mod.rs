//! `heapward oom`: one run for each allocation site, in which its first call fails.

mod baseline;
mod reproduce;
mod review;

use crate::analysis::{Relevance, Triage, ran_users_code};
use crate::flags;
use crate::model::Reruns;
use crate::records::Records;
use crate::rerun::runner::{Ending, Finished, Job};
use crate::rerun::sites::SiteTable;
use crate::rerun::{self, SearchResult, Session, not_checked, unless_halted};
use anyhow::Result;
use baseline::Baseline;
use clap::{ArgMatches, Command, value_parser};
use reproduce::Reproducer;
use review::{Review, was_injected};
use std::collections::HashMap;

/// Signals that no program raises to give up, as it does SIGABRT, SIGILL and SIGTRAP.
const CRASHES: [(i32, &str); 3] = [(libc::SIGSEGV, "SIGSEGV"), (libc::SIGBUS, "SIGBUS"), (libc::SIGFPE, "SIGFPE")];

fn job(site: u64) -> Job {
    Job { tag: site, options: vec![("rerun", "trace".into()), ("fail_site", site.to_string())], ..Job::default() }
}

pub fn command() -> Command {
    let jobs = flags::flag("jobs", "N", "Runs at one time; use more only if they share no files")
        .short('j')
        .default_value("1")
        .value_parser(value_parser!(u16).range(1..=256));
    rerun::command("oom").about("Fail each of CMD's allocation sites in turn, and check what it does").arg(jobs)
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let mut session = Session::start("oom", matches)?;
    let searched = search(&mut session);
    session.finish(searched)
}

fn search(session: &mut Session) -> Result<SearchResult> {
    session.runner.announce("listing the allocation sites", 1);
    let first = session.runner.run(&job(0))?;
    let (records, scope) = (Records::decode(&first.streams), session.policy.scope.clone());
    let (baseline, mut report) = (Baseline::new(&records), session.list_processes(&first));
    let mut site_table = SiteTable::default();
    let mut sites = site_table.add(&records, &scope);
    let all = sites.len();
    sites.retain(|id| {
        let known = &site_table.sites[id];
        known.origin.relevance != Relevance::Skipped && (known.is_users || scope.all)
    });
    report.reruns = Some(Reruns { sites: all as u64, left_out: (all - sites.len()) as u64, ..Reruns::default() });
    if baseline.has_findings {
        report.notes.insert("what the run without failures shows too is left out; `heapward run` reports it".into());
    }
    let has_users_code = records.executions.iter().any(ran_users_code);
    let obstacle = match first.ending {
        Ending::Status(_) if sites.is_empty() && all != 0 && !has_users_code => {
            Some("it allocates only in system code; --all tests that too".into())
        }
        Ending::Status(_) => None,
        ending => Some(format!("with no failure it {ending}")),
    };
    let mut is_inconclusive = obstacle.map(|reason| not_checked(&mut report, reason)).is_some();
    if is_inconclusive {
        sites.clear();
    }

    // Most runs show nothing, and their records are let go at once.
    let (mut kept, mut injected) = (HashMap::new(), 0);
    let searched = fail_each(session, &sites, |run| {
        let records = Records::decode(&run.streams);
        let has_new_findings = records
            .executions
            .iter()
            .any(|execution| execution.entries.iter().any(|(entry, _)| baseline.is_new(entry, execution, &records)));
        let is_odd = !matches!(run.ending, Ending::Status(_)) || crash(&run, &first).is_some();
        injected += usize::from(was_injected(&records));
        if has_new_findings || is_odd || !was_injected(&records) {
            site_table.add(&records, &scope);
            kept.insert(run.tag, run);
        }
    });
    session.runner.stop();
    unless_halted(searched)?;
    if injected == 0 && !sites.is_empty() {
        not_checked(&mut report, "no allocation could be made to fail".into());
        is_inconclusive = true;
    }

    let depth = session.runner.settings.inspect(|options| options.stack_depth)?;
    let mut review = Review {
        reproducer: Reproducer::new(session, depth),
        triage: Triage::new(&site_table.modules, &mut session.policy),
        site_table: &site_table,
        baseline: &baseline,
        scope: &scope,
        depth,
        report,
    };
    for run in sites.iter().filter_map(|id| kept.get(id)) {
        review.run(run, crash(run, &first));
        is_inconclusive |= !matches!(run.ending, Ending::Status(_));
    }
    Ok(SearchResult {
        analysis: review.triage.finish(review.report),
        status: if let Ending::Status(status) = first.ending { status } else { 0 },
        is_inconclusive,
    })
}

fn fail_each(session: &mut Session, sites: &[u64], mut take: impl FnMut(Finished)) -> Result<()> {
    let (runner, jobs) = (&mut session.runner, flags::values::<u16>(session.matches, "jobs")[0]);
    runner.announce("failing each site in turn", sites.len());
    for &site in sites {
        if runner.busy() == usize::from(jobs) {
            take(runner.wait()?);
        }
        runner.start(&job(site))?;
    }
    while runner.busy() != 0 {
        take(runner.wait()?);
    }
    Ok(())
}

/// The signal that killed the run, unless the run without failures ends so too.
fn crash(run: &Finished, first: &Finished) -> Option<&'static str> {
    let killed = CRASHES.iter().find(|(signal, _)| run.ending == Ending::Status(128 + *signal as u8));
    killed.filter(|_| run.ending != first.ending).map(|&(_, name)| name)
}
