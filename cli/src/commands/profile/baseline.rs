//! Which sites grew since a saved profile.

use super::model::{Comparison, Figures, Growth, Profile, SCHEMA, Site, Totals, name};
use super::sites::FrameNumbers;
use crate::input;
use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::Path;

#[derive(Deserialize)]
pub struct Baseline {
    schema: Option<u32>,
    totals: Totals,
    sites: Vec<Site>,
}

impl Baseline {
    pub fn read(path: &Path) -> Result<Self> {
        let shown = path.display();
        let text = input::read_json(path).with_context(|| format!("cannot read {shown}"))?;
        let baseline: Self = serde_json::from_str(&text)
            .with_context(|| format!("{shown} is not a file from `heapward profile --json`"))?;
        let schema = baseline.schema.unwrap_or(SCHEMA);
        ensure!(schema <= SCHEMA, "{shown} has schema {schema}, and this version reads up to {SCHEMA}");
        Ok(baseline)
    }

    /// Sites are matched by the names of their functions, which outlast edits and rebuilds.
    pub fn compare(&self, profile: &Profile) -> Comparison {
        let mut numbers = FrameNumbers::new(name);
        let mut sites = BTreeMap::new();
        for Site { figures, stack } in &profile.sites {
            let new = || Growth { before: Figures::default(), after: Figures::default(), stack: stack.clone() };
            sites.entry(numbers.of(stack)).or_insert_with(new).after.add(figures);
        }
        for site in &self.sites {
            if let Some(growth) = sites.get_mut(&numbers.of(&site.stack)) {
                growth.before.add(&site.figures);
            }
        }
        let mut grown: Vec<_> = sites.into_values().filter(|growth| growth.rises() != [0; 3]).collect();
        grown.sort_by_key(|growth| Reverse(growth.rises()));
        Comparison { totals: self.totals, grown }
    }
}
