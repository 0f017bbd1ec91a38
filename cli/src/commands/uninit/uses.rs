//! The runs that find where an unwritten value decides a branch or forms an address, and its site.

use super::bisect;
use super::search::{Search, Trial};
use super::sightings::{Candidates, Hit, Sightings};
use crate::model::{Finding, Role};
use crate::records::Records;
use crate::rerun::runner::Ending;
use crate::rerun::sites::SiteTable;
use crate::symbols::Symbols;
use anyhow::Result;
use heapward_wire::describe::Kind;
use heapward_wire::finding::Function;
use heapward_wire::probes::uses::FILLS;
use heapward_wire::rerun::Fill;
use std::collections::{BTreeSet, HashMap};

/// A use can hide a later one, by a crash or by being the same instruction. So the sites that are
/// found get zeros, and the search starts again, this often in all.
const ROUNDS: usize = 4;
/// After so many runs for single sites, a use gets only the site of the block that it read.
const MOST_TRIES: usize = 100;

pub struct Use {
    pub hit: Hit,
    /// Whose fill it saw, if that is known.
    pub site: Option<u64>,
}

impl Use {
    pub fn finding(&self, site_table: &SiteTable, symbols: &mut Symbols) -> Finding {
        let sighting = &self.hit.sighting;
        let source = sighting.source.filter(|source| self.site.is_some_and(|site| source.sites.contains(&site)));
        let what = if sighting.is_address { "an address" } else { "a branch" };
        let mut message = format!("{what} depends on heap memory that was never written");
        message.extend(source.map(|it| format!(", at offset {} of a {}-byte block", it.offset, it.size)));
        let hint = match source {
            Some(_) => "give those bytes a value before this line, or allocate the block with zeros",
            None => "the value was copied or computed from a new block; look for what should have set it first",
        };
        let mut finding = Finding {
            size: source.map(|source| source.size as u64),
            offset: source.map(|source| source.offset as i64),
            hint: Some(hint.into()),
            ..Finding::new(Kind::UninitializedUse, message)
        };
        finding.stacks.insert(Role::Detected, symbols.stack(self.hit.stack()));
        self.site.inspect(|site| site_table.sites[site].attach(&mut finding, Role::Allocated, symbols));
        finding.commands.insert(self.hit.origin.command.clone());
        finding
    }
}

#[derive(Default)]
pub struct Uses {
    pub found: Vec<Use>,
    /// Why some of the command was not looked at.
    pub note: Option<String>,
    /// The runs in which only some sites were filled.
    tries: HashMap<(u8, Vec<u64>), Sightings>,
}

impl Uses {
    /// The sites that it blames are settled afterwards.
    pub fn find(&mut self, search: &mut Search, zeros: Ending) -> Result<()> {
        let earlier = std::mem::replace(&mut search.settled, search.site_table.declared.iter().copied().collect());
        let mut rounds = (0..ROUNDS).map(|_| self.round(search, zeros));
        let searched = rounds.find(|has_blamed| !matches!(has_blamed, Ok(true)));
        search.settled.extend(earlier);
        searched.transpose().map(drop)
    }

    /// Returns whether it blamed a new site.
    fn round(&mut self, search: &mut Search, zeros: Ending) -> Result<bool> {
        let settled = Vec::from_iter(search.settled.clone());
        let (mut candidates, mut suspects) = (Candidates::default(), BTreeSet::new());
        let hits = loop {
            search.session.runner.announce("looking for the lines that use unwritten values", 2);
            // Not in turns, which a program that counts its runs could keep step with.
            let (trial, sightings) = run(search, FILLS[candidates.runs.count_ones() as usize % 2], true, &settled)?;
            let is_cut_short = |ending| !matches!(ending, Ending::Status(_));
            if candidates.runs == 0 {
                self.note = (is_cut_short(trial.run.ending) && !is_cut_short(zeros))
                    .then(|| format!("some lines were not checked: with probes for them, it {}", trial.run.ending));
            }
            suspects.extend(trial.sites);
            candidates.add(&sightings);
            if let Some(hits) = candidates.verdict() {
                break hits;
            }
        };
        suspects
            .retain(|id| !search.settled.contains(id) && search.site_table.sites[id].site.function != Function::Calloc);
        let suspects = Vec::from_iter(suspects);
        for hit in hits {
            let found = self.trace(search, hit, &suspects)?;
            // A bit may only follow from an earlier branch on the same memory.
            let is_news = found.site.is_some() && self.found.iter().all(|earlier| earlier.site != found.site);
            if is_news || !found.hit.is_weak() {
                found.site.filter(|_| is_news).inspect(|&site| search.settle(site));
                self.found.push(found);
            }
        }
        Ok(search.settled.len() > settled.len())
    }

    /// Finds a site whose fill is enough for the hit, or else one that it needs.
    fn trace(&mut self, search: &mut Search, hit: Hit, suspects: &[u64]) -> Result<Use> {
        let is_suspect = |site: &u64| suspects.binary_search(site).is_ok();
        let read: Vec<u64> = hit.sighting.source.iter().flat_map(|source| source.sites).filter(is_suspect).collect();
        let blamed = search.groups.iter().flat_map(|group| group.sites.clone());
        let blamed: Vec<u64> = blamed.chain(self.found.iter().filter_map(|it| it.site)).filter(is_suspect).collect();
        if self.tries.len() >= MOST_TRIES {
            return Ok(Use { site: read.first().copied(), hit });
        }
        search.session.runner.announce("looking for the allocation of an unwritten value", 2);
        // The other sites get zeros, which must not match.
        let fill = FILLS[usize::from(u64::from_le_bytes([FILLS[0]; 8]) & hit.sighting.mask == 0)];
        let mut hit_with = |sites: &[u64]| -> Result<Option<Hit>> {
            let key = (fill, sites.to_vec());
            if !self.tries.contains_key(&key) {
                self.tries.insert(key.clone(), run(search, fill, false, sites)?.1);
            }
            Ok(self.tries[&key].get(hit.key).cloned())
        };
        for site in read.into_iter().chain(blamed) {
            if let Some(hit) = hit_with(&[site])? {
                return Ok(Use { hit, site: Some(site) });
            }
        }
        let group = bisect::minimal_group(suspects, |sites| Ok(hit_with(sites)?.is_some()))?;
        Ok(match hit_with(&group)? {
            Some(hit) => Use { hit, site: group.first().copied() },
            None => Use { hit, site: None },
        })
    }
}

fn run(search: &mut Search, fill: u8, is_inverted: bool, sites: &[u64]) -> Result<(Trial, Sightings)> {
    let trial = search.try_fill(Fill::Probed(fill), is_inverted, sites)?;
    let sightings = Sightings::new(&Records::decode(&trial.run.streams), &search.session.policy.scope, fill);
    Ok((trial, sightings))
}
