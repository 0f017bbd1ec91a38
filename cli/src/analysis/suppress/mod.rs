//! Suppressions in Valgrind's and LeakSanitizer's syntax.
//!
//! - [`calls`]: a stack as Valgrind would have shown it
//! - [`rule`]: one entry, and whether it matches
//! - [`parse`]: reads a file of entries
//! - [`generate`]: writes the entry for a finding

mod calls;
mod generate;
mod parse;
mod rule;

use crate::input;
use crate::model::{Finding, Role, SuppressionUse};
use anyhow::{Context, Result};
pub use generate::generate;
pub use parse::leak_classes;
use rule::Rule;
use std::path::Path;

const LONGEST_FILE: u64 = 64 << 20;

#[derive(Default)]
pub struct Suppressions(Vec<(Rule, SuppressionUse)>);

impl Suppressions {
    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let text = input::read_text(path, LONGEST_FILE);
        let name = path.display().to_string();
        self.add(&name, &text.with_context(|| format!("cannot read the suppressions in {name}"))?)
    }

    pub fn add(&mut self, file: &str, text: &str) -> Result<()> {
        parse::parse(file, text, &mut self.0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Names the first entry that matches. Every one that does counts as used.
    pub fn find(&mut self, finding: &Finding) -> Option<String> {
        if self.is_empty() {
            return None;
        }
        let stacks = [Role::Detected, Role::Allocated].map(|role| calls::calls(finding, role));
        let mut first = None;
        for (_, used) in self.0.iter_mut().filter(|(rule, _)| rule.matches(finding, &stacks)) {
            used.matches += 1;
            first.get_or_insert_with(|| format!("{}:{}", used.file, used.line));
        }
        first
    }

    pub fn uses(&mut self) -> Vec<SuppressionUse> {
        self.0.drain(..).map(|(_, used)| used).collect()
    }
}

#[cfg(test)]
mod tests;
