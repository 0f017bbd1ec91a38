//! The runs of `heapward uninit`. Each is compared with the first, in which all new memory is zero.

use super::bisect;
use super::outcome::{self, Divergence, ErrorKey, Outcome};
use super::watch::Watched;
use crate::analysis::merge;
use crate::model::{Difference, Finding, Role};
use crate::records::Records;
use crate::rerun::Session;
use crate::rerun::runner::{Finished, Job};
use crate::rerun::sites::{KnownSite, SiteTable};
use crate::symbols::Symbols;
use anyhow::{Context, Result};
use heapward_wire::describe::Kind;
use heapward_wire::finding::Function;
use heapward_wire::rerun::{Fill, Plan};
use std::collections::BTreeSet;
use std::fmt;

/// How often a verdict is checked, against the fill and then against zeros, before it stands. A
/// program that tosses a coin passes each round one time in four.
const CONFIRMATIONS: usize = 3;

/// Two runs that should have agreed did not.
#[derive(Debug)]
pub struct Unrepeatable(String);

impl fmt::Display for Unrepeatable {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "the command does not repeat under one fill, so its results were not compared: {}", self.0)
    }
}

impl std::error::Error for Unrepeatable {}

/// Sites whose blocks change the result only when all of them are filled.
pub struct Group {
    pub sites: Vec<u64>,
    pub difference: Difference,
}

pub struct Search<'s, 'a> {
    pub session: &'s mut Session<'a>,
    pub watched: Watched,
    pub site_table: SiteTable,
    pub groups: Vec<Group>,
    /// Sites that are accounted for. They get zeros from then on, as if they had been fixed.
    pub settled: BTreeSet<u64>,
    /// Errors that also happened with every site filled, and so are not caused by zeros.
    pub errors_under_fill: BTreeSet<ErrorKey>,
    /// Whether the way the command ends depends on the fill.
    pub ending_varies: bool,
}

pub struct Trial {
    pub run: Finished,
    pub outcome: Outcome,
    pub sites: Vec<u64>,
}

pub fn finding(known: &KnownSite, symbols: &mut Symbols) -> Finding {
    let message = match known.site.function {
        Function::Realloc | Function::ReallocArray => "bytes that realloc added to a block",
        _ => "bytes of a new block",
    };
    let message = format!("the program's result depends on {message} that it never wrote");
    let mut finding = Finding::new(Kind::UninitializedUse, message);
    known.attach(&mut finding, Role::Allocated, symbols);
    finding.commands.insert(known.origin.command.clone());
    finding
}

impl Search<'_, '_> {
    /// With no plan, blocks keep the checker's own fill.
    pub fn try_plan(&mut self, plan: Option<Plan>) -> Result<Trial> {
        let rerun = if plan.is_some() { "fill" } else { "off" };
        self.watched.write(&self.watched.original)?;
        let run = self.session.runner.run(&Job {
            options: vec![("rerun", rerun.into()), ("leaks", "0".into())],
            plan: plan.map_or(Ok(Vec::new()), encode)?,
            is_slow: plan.is_some_and(|plan| matches!(plan.fill, Fill::Probed(_))),
            ..Job::default()
        })?;
        let records = Records::decode(&run.streams);
        let outcome = Outcome {
            ending: run.ending,
            stdout: run.stdout()?,
            files: self.watched.read()?,
            errors: outcome::errors(&records),
        };
        let sites = self.site_table.add(&records, &self.session.policy.scope);
        Ok(Trial { run, outcome, sites })
    }

    pub fn try_fill(&mut self, fill: Fill, is_inverted: bool, sites: &[u64]) -> Result<Trial> {
        let ascending = BTreeSet::from_iter(sites);
        let ids: Vec<u8> = ascending.iter().flat_map(|id| id.to_be_bytes()).collect();
        self.try_plan(Some(Plan { fill, is_inverted, ids: &ids }))
    }

    pub fn try_zeros(&mut self) -> Result<Trial> {
        self.try_fill(Fill::High, false, &[])
    }

    fn divergence(&self, zeros: &Outcome, trial: &Trial) -> Option<Divergence> {
        zeros.divergence(&trial.outcome, &self.watched.paths)
    }

    fn check_repeats(&mut self, zeros: &Outcome) -> Result<()> {
        let again = self.try_zeros()?;
        match self.divergence(zeros, &again) {
            Some(divergence) => Err(Unrepeatable(divergence.in_one_line()).into()),
            None => Ok(()),
        }
    }

    pub fn all_fills(&mut self, zeros: &Outcome) -> Result<()> {
        self.session.runner.announce("checking that it repeats", Fill::ALL.len() + 2);
        self.check_repeats(zeros)?;
        for (done, fill) in Fill::ALL.into_iter().enumerate() {
            let later = Fill::ALL.len() - done;
            while let Some((seen, suspects)) = self.workload(zeros, fill, later)? {
                let tries = suspects.len().max(1).ilog2() as usize + 2 * CONFIRMATIONS + 4;
                let purpose = format!("bisecting {} sites", suspects.len());
                self.session.runner.announce(purpose, tries + later);
                self.check_repeats(zeros)?;
                self.blame(zeros, fill, &suspects, &seen)?;
            }
        }
        Ok(())
    }

    /// Fills every open site. If that makes a difference, returns it and the sites that the run reached.
    fn workload(&mut self, zeros: &Outcome, fill: Fill, later: usize) -> Result<Option<(Divergence, Vec<u64>)>> {
        self.session.runner.announce(format!("filling with {}", name(fill)), later + 1);
        let mut trial = self.try_fill(fill, true, &Vec::from_iter(self.settled.clone()))?;
        if self.settled.iter().all(|id| self.site_table.declared.contains(id)) {
            self.errors_under_fill.extend(trial.outcome.errors.keys().cloned());
        }
        self.ending_varies |= trial.outcome.ending != zeros.ending;
        let is_candidate =
            |id: &u64| !self.settled.contains(id) && self.site_table.sites[id].site.function != Function::Calloc;
        trial.sites.retain(is_candidate);
        Ok(self.divergence(zeros, &trial).map(|divergence| (divergence, trial.sites)))
    }

    fn blame(&mut self, zeros: &Outcome, fill: Fill, suspects: &[u64], seen: &Divergence) -> Result<()> {
        let sites = bisect::minimal_group(suspects, |sites| {
            let trial = self.try_fill(fill, false, sites)?;
            Ok(self.divergence(zeros, &trial).is_some())
        })?;
        let mut confirm = || -> Result<Divergence> {
            let trial = self.try_fill(fill, false, &sites)?;
            self.check_repeats(zeros)?;
            let divergence = self.divergence(zeros, &trial).filter(|_| !sites.is_empty());
            divergence.ok_or_else(|| Unrepeatable(seen.in_one_line()).into())
        };
        (1..CONFIRMATIONS).try_for_each(|_| confirm().map(drop))?;
        let Divergence { place, sides: [with_zeros, with_fill] } = confirm()?;
        self.settled.extend(&sites);
        if let [id] = sites[..] {
            self.settle(id);
        }
        let difference = Difference { place, fill: name(fill), with_zeros, with_fill };
        self.groups.push(Group { sites, difference });
        Ok(())
    }

    /// Also settles the stacks that would be merged into the same finding. They are not worth a search
    /// each, and under a recursive function there can be thousands.
    pub fn settle(&mut self, id: u64) {
        self.settled.insert(id);
        // A suppression may match one of two twins and not the other.
        if !self.session.policy.suppressions.is_empty() {
            return;
        }
        let SiteTable { modules, sites, .. } = &self.site_table;
        let mut symbols = Symbols::new(modules, &self.session.policy.debug_directories);
        let mut key =
            |known: &KnownSite| (merge::key(&finding(known, &mut symbols)), known.origin.counts(known.is_users));
        let (guilty, call) = (key(&sites[&id]), sites[&id].stack().locations().next());
        let near = sites.values().filter(|known| known.stack().locations().next() == call);
        self.settled.extend(near.filter(|known| key(known) == guilty).map(|known| known.site.id));
    }
}

fn encode(plan: Plan) -> Result<Vec<u8>> {
    let mut buffer = vec![0; plan.ids.len() + size_of::<Plan>()];
    Ok(plan.encode(&mut buffer).context("there are too many allocation sites; lower --stack-depth")?.to_vec())
}

fn name(fill: Fill) -> String {
    fill.byte().map_or("noise".into(), |byte| format!("{byte:#04x}"))
}
