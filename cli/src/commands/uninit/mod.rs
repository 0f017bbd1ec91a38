//! `heapward uninit`: a result that changes with what new memory holds was computed from it,
//! and a value that is always what new memory holds was read from it.

mod bisect;
mod outcome;
mod search;
mod sightings;
mod uses;
mod watch;

use crate::analysis::{Analysis, Triage};
use crate::flags;
use crate::model::{Finding, Report, Reruns, Role};
use crate::records::Records;
use crate::rerun::runner::{Ending, Finished};
use crate::rerun::sites::{self, SiteTable};
use crate::rerun::{self, SearchResult, Session, not_checked, unless_halted};
use anyhow::Result;
use clap::{ArgAction, ArgMatches, Command};
use heapward_wire::describe::Kind;
use heapward_wire::record::Entry;
use heapward_wire::text::Count;
use search::{Group, Search, Unrepeatable};
use std::collections::{BTreeSet, HashSet};
use uses::{Use, Uses};
use watch::Watched;

pub fn command() -> Command {
    let watch = flags::path("watch", "Compare this file too; it is put back as it was before each run");
    rerun::command("uninit")
        .about("Find heap memory that CMD uses before writing it")
        .arg(watch.action(ArgAction::Append))
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let mut session = Session::start("uninit", matches)?;
    let searched = search(&mut session);
    session.finish(searched)
}

fn search(session: &mut Session) -> Result<SearchResult> {
    let mut search = Search {
        watched: Watched::new(flags::values(session.matches, "watch"))?,
        session,
        site_table: SiteTable::default(),
        groups: Vec::new(),
        settled: BTreeSet::new(),
        errors_under_fill: BTreeSet::new(),
        ending_varies: false,
    };
    search.session.runner.announce("filling with zeros", 1);
    let zeros = search.try_zeros().or_else(|error| {
        search.session.runner.stop();
        search.watched.write(&search.watched.original).and(Err(error))
    })?;
    let mut report = search.session.list_processes(&zeros.run);
    search.settled.extend(&search.site_table.declared);
    if !search.settled.is_empty() {
        let sites = Count(search.settled.len() as u64, "allocation site");
        report
            .notes
            .insert(format!("the blocks of {sites} were not checked: the program declares bytes in them defined"));
    }
    let (mut plain, mut unrepeatable, mut uses) = (None, None, Uses::default());
    let mut all_runs = || {
        if let Err(error) = search.all_fills(&zeros.outcome) {
            unrepeatable = Some(error.downcast::<Unrepeatable>()?);
            search.groups.clear();
        }
        if has_probes(&zeros.run) {
            uses.find(&mut search, zeros.run.ending)?;
        }
        if unrepeatable.is_none() {
            search.session.runner.announce("checking with the checker's own fill", 1);
            plain = Some(search.try_plan(None)?.run);
        }
        Ok(())
    };
    let searched = if report.checked_anything() { all_runs() } else { Ok(()) };
    search.session.runner.stop();
    search.watched.write(&zeros.outcome.files)?;
    report.reruns = Some(Reruns { sites: search.site_table.sites.len() as u64, ..Reruns::default() });

    let absent = search.watched.paths.iter().zip(&zeros.outcome.files);
    let mut absent = absent.filter(|(_, contents)| contents.is_none());
    unless_halted(searched)?;
    report.notes.extend(uses.note);
    let doubt = match (unrepeatable, zeros.run.ending) {
        (Some(unrepeatable), _) => {
            not_checked(&mut report, unrepeatable.to_string());
            let analysis = into_analysis(search, &uses.found, None, None, report);
            return Ok(SearchResult { analysis, status: 0, is_inconclusive: true });
        }
        _ if !search.groups.is_empty() => None,
        (_, Ending::Status(_)) => {
            absent.next().map(|(path, _)| format!("it does not write {}, which --watch names", path.display()))
        }
        (_, ending) => Some(format!("under every fill it {ending}")),
    };
    let is_inconclusive = doubt.map(|reason| not_checked(&mut report, reason)).is_some();
    let status = match zeros.run.ending {
        Ending::Status(status) if !search.ending_varies => status,
        _ => 0,
    };
    let analysis = into_analysis(search, &uses.found, Some(&zeros.run), plain.as_ref(), report);
    Ok(SearchResult { analysis, status, is_inconclusive })
}

fn has_probes(run: &Finished) -> bool {
    let records = Records::decode(&run.streams);
    records.executions.iter().flat_map(|execution| &execution.probed).any(|module| module.outcome.is_ok())
}

fn into_analysis(
    search: Search,
    uses: &[Use],
    zeros: Option<&Finished>,
    plain: Option<&Finished>,
    mut report: Report,
) -> Analysis {
    let (site_table, scope) = (&search.site_table, search.session.policy.scope.clone());
    let mut triage = Triage::new(&site_table.modules, &mut search.session.policy);
    let describe = |found: &Use| {
        let is_users =
            site_table.is_users(found.hit.stack()) || found.site.is_some_and(|id| site_table.sites[&id].is_users);
        (found.finding(site_table, &mut triage.symbols), found.hit.origin.clone(), is_users)
    };
    let mut all: Vec<_> = uses.iter().map(describe).collect();
    for group in &search.groups {
        for (&id, finding) in group.sites.iter().zip(findings(group, site_table, &mut triage)) {
            let known = &site_table.sites[&id];
            // A difference is taken for the effect of the first use of its site's memory.
            match uses.iter().position(|found| found.site == Some(id)).map(|index| &mut all[index].0) {
                Some(first) => {
                    (first.difference, first.hint) = (finding.difference, finding.hint.or(first.hint.take()))
                }
                None => all.push((finding, known.origin.clone(), known.is_users)),
            }
        }
    }
    for (finding, origin, is_users) in all {
        match origin.counts(is_users) {
            true => triage.submit(finding),
            false => origin.set_aside(finding.kind, &mut report),
        }
    }

    // Our fills must neither cause the checker's findings nor hide them. So its errors count if
    // they happen whatever the fill, and what it finds through its own fill counts if it is news.
    let blamed: HashSet<_> = search.settled.iter().map(|id| site_table.sites[id].stack().packed).collect();
    let is_independent =
        |entry: &Entry, records: &Records| search.errors_under_fill.contains(&outcome::error_key(entry, records));
    let is_unexplained = |entry: &Entry, _: &Records| {
        let is_blamed = entry.allocated.map_or(!blamed.is_empty(), |stack| blamed.contains(stack.packed));
        entry.kind() == Kind::UninitializedUse && !is_blamed
    };
    let mut take = |run: &Finished, is_wanted: &dyn Fn(&Entry, &Records) -> bool| {
        let records = Records::decode(&run.streams);
        for (execution, origin) in sites::executions(&records, &scope) {
            let entries = site_table.select((execution, &origin), &mut report, |entry| is_wanted(entry, &records));
            triage.add_execution(execution, &entries, |_, _, _| true);
        }
    };
    zeros.into_iter().for_each(|run| take(run, &is_independent));
    plain.into_iter().for_each(|run| take(run, &is_unexplained));
    triage.finish(report)
}

/// One for each site of the group, in its order.
fn findings(group: &Group, site_table: &SiteTable, triage: &mut Triage) -> Vec<Finding> {
    let describe = |id| search::finding(&site_table.sites[id], &mut triage.symbols);
    let mut findings: Vec<_> = group.sites.iter().map(describe).collect();
    let places: Vec<_> = findings.iter().map(|finding| sites::place(finding.stack(Role::Allocated))).collect();
    for (index, finding) in findings.iter_mut().enumerate() {
        let others = [&places[..index], &places[index + 1..]].concat();
        finding.hint = (!others.is_empty())
            .then(|| format!("it shows only together with the unwritten memory from {}", others.join(" and ")));
        finding.difference = Some(group.difference.clone());
    }
    findings
}
