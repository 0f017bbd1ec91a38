//! Valgrind's flags, as flags of `run` and as changes to its policy.

use super::valgrind_help::{is_already_so, is_without_effect};
use super::valgrind_sink::Target;
use crate::analysis::Policy;
use crate::analysis::suppress::leak_classes;
use anyhow::{Context, Result, bail, ensure};
use heapward_wire::finding::LeakClass::{self, CycleHead, Direct, Indirect, Possible, Reachable};
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

const LOST: [LeakClass; 4] = [Direct, CycleHead, Indirect, Possible];
const DEEPEST: u32 = 64;

#[derive(Clone, Copy)]
pub enum Question {
    Help,
    Version,
}

/// What Valgrind's flags asked for, beyond what has a flag of `run`.
#[derive(Default)]
pub struct ValgrindFlags {
    /// Whether any was given, so that the reader expects Valgrind's words.
    pub any_given: bool,
    /// Every flag, ours too, in the order in which they were taken.
    pub given: Vec<String>,
    pub question: Option<Question>,
    pub log: Option<Target>,
    pub xml: Option<Target>,
    wants_xml: bool,
    pub xml_comment: Option<String>,
    /// The lines before and after each report.
    pub markers: [String; 2],
    pub error_exitcode: Option<u8>,
    /// `None` stands for the defaults.
    failing_leaks: Option<Vec<LeakClass>>,
    shown_leaks: Option<Vec<LeakClass>>,
    only_sums_leaks: bool,
    tolerates_uninitialized: bool,
    callers: Option<u32>,
    skips_exec: bool,
    skips_forks: bool,
    pub prints_suppressions: bool,
    pub lists_suppressions: bool,
    without_effect: Vec<String>,
    pub remarks: Vec<String>,
}

impl ValgrindFlags {
    pub fn new(any_given: bool) -> Self {
        Self { any_given, ..Self::default() }
    }

    /// Adds the flags of `run` that stand for `flag`. One that is not Valgrind's stands for itself,
    /// and gives false.
    pub fn take(&mut self, flag: &OsStr, arguments: &mut Vec<OsString>) -> Result<bool> {
        let text = flag.to_string_lossy();
        self.given.push(text.to_string());
        let Some(replacements) = self.interpret(&text).with_context(|| format!("{text:.200}"))? else {
            // These two are the same in both tools, so they may have Valgrind's prefix.
            let bare = text.strip_prefix("--memcheck:").filter(|it| it.starts_with("suppressions=") || *it == "quiet");
            arguments.push(bare.map_or(flag.into(), |bare| format!("--{bare}").into()));
            return Ok(bare.is_some());
        };
        self.any_given = true;
        arguments.extend(replacements.into_iter().map(Into::into));
        Ok(true)
    }

    fn interpret(&mut self, flag: &str) -> Result<Option<Vec<String>>> {
        let (name, value) = flag.split_once('=').unwrap_or((flag, ""));
        let Some(name) = name.strip_prefix("--").or(name.strip_prefix('-')) else {
            return Ok(None);
        };
        let name = match name.split_once(':') {
            Some(("memcheck", name)) => name,
            // As in `--helgrind:history-level=none`, which only that tool takes notice of.
            Some(_) => return Ok(Some(Vec::new())),
            None => name,
        };
        let yes = || match value {
            "yes" => Ok(true),
            "no" => Ok(false),
            _ => bail!("expected yes or no"),
        };
        let mut flags = Vec::new();
        match name {
            "tool" => ensure!(value == "memcheck", "heapward stands in only for memcheck"),
            "h" | "help" | "help-debug" | "help-dyn-options" => self.question = Some(Question::Help),
            "version" => self.question = Some(Question::Version),
            "command-line-only" => _ = yes()?,
            "log-file" | "log-fd" | "log-socket" => self.log = Some(Target::parse(&name["log-".len()..], value)?),
            "xml-file" | "xml-fd" | "xml-socket" => self.xml = Some(Target::parse(&name["xml-".len()..], value)?),
            "xml" => self.wants_xml = yes()?,
            "xml-user-comment" => self.xml_comment = Some(value.into()),
            "error-markers" => {
                self.markers = <[_; 2]>::from(value.split_once(',').unwrap_or((value, ""))).map(Into::into)
            }
            "error-exitcode" => self.error_exitcode = Some(value.parse::<i32>().context("expected a number")? as u8),
            "num-callers" => {
                let depth: u32 = value.parse().context("expected a number")?;
                flags.push(format!("--stack-depth={}", depth.min(DEEPEST)));
                self.callers = Some(depth);
            }
            "leak-check" => {
                ensure!(["no", "summary", "yes", "full"].contains(&value), "expected no, summary, yes or full");
                self.only_sums_leaks = value == "summary";
                flags.push(format!("--leaks={}", value != "no"));
            }
            "errors-for-leak-kinds" => self.failing_leaks = Some(leak_classes(value)?),
            "show-leak-kinds" => self.shown_leaks = Some(leak_classes(value)?),
            "show-reachable" if yes()? => self.shown_leaks = Some(leak_classes("all")?),
            "show-reachable" => self.shown_leaks.iter_mut().for_each(|shown| shown.retain(|&it| it != Reachable)),
            "show-possibly-lost" => {
                let shown = self.shown_leaks.get_or_insert(vec![Direct, CycleHead]);
                shown.retain(|&class| class != Possible);
                shown.extend(yes()?.then_some(Possible));
            }
            "track-fds" => {
                ensure!(["no", "yes", "all"].contains(&value), "expected no, yes or all");
                flags.push(format!("--track-fds={value}"));
            }
            "undef-value-errors" => self.tolerates_uninitialized = !yes()?,
            "show-mismatched-frees" => flags.push(format!("--mismatch={}", yes()?)),
            "exit-on-first-error" => flags.push(format!("--on-error={}", if yes()? { "abort" } else { "continue" })),
            "malloc-fill" | "free-fill" => flags.push(format!("--{name}={value}")),
            "freelist-vol" => flags.push(format!("--quarantine={value}")),
            "extra-debuginfo-path" => flags.push(format!("--debug-dir={value}")),
            "trace-children" => self.skips_exec = !yes()?,
            "trace-children-skip" => flags.extend(value.split(',').map(|glob| format!("--skip={glob}"))),
            "child-silent-after-fork" => self.skips_forks = yes()?,
            "gen-suppressions" if ["no", "yes", "all"].contains(&value) => self.prints_suppressions = value != "no",
            "s" => self.lists_suppressions = true,
            "show-error-list" => self.lists_suppressions = value != "no",
            _ if is_already_so(name, value) => {}
            _ if is_without_effect(name) => self.without_effect.push(flag.into()),
            _ => return Ok(None),
        }
        Ok(Some(flags))
    }

    /// Decides what depends on several flags, once all have been taken.
    pub fn settle(&mut self, arguments: &mut Vec<OsString>) -> Result<()> {
        if self.wants_xml {
            ensure!(self.xml.is_some(), "--xml=yes needs --xml-file, --xml-fd or --xml-socket");
            // Valgrind does so too, and IDEs rely on it.
            self.only_sums_leaks = false;
            arguments.push("--leaks=true".into());
        } else if self.xml.take().is_some() {
            self.remarks.push("note: no XML is written without --xml=yes".into());
        }
        if self.any_given {
            // Our own flag can ask for more, but the summary needs at least a total.
            let own = self.given.iter().rev().find_map(|flag| flag.strip_prefix("--reachable="));
            let wanted = match own {
                _ if self.fails(Reachable) => "fail",
                Some(own) if !["off", "total"].contains(&own) => own,
                _ if self.shows(Reachable) => "list",
                _ => "total",
            };
            arguments.push(format!("--reachable={wanted}").into());
        }
        Ok(())
    }

    /// Valgrind counts indirect leaks as part of the definite leak that holds them.
    fn covers(classes: &[LeakClass], class: LeakClass) -> bool {
        classes.contains(&class) || (class == Indirect && classes.contains(&Direct))
    }

    pub fn fails(&self, class: LeakClass) -> bool {
        !self.only_sums_leaks && Self::covers(self.failing_leaks.as_deref().unwrap_or(&[Direct, CycleHead]), class)
    }

    pub fn shows(&self, class: LeakClass) -> bool {
        match &self.shown_leaks {
            _ if self.only_sums_leaks => false,
            Some(classes) => Self::covers(classes, class),
            None => !matches!(class, Possible | Reachable) || self.fails(class),
        }
    }

    /// Whether indirect leaks were asked for by name, and not only as part of their holders.
    pub fn names_indirect(&self) -> bool {
        self.shown_leaks.as_ref().is_some_and(|classes| classes.contains(&Indirect))
    }

    pub fn adjust(&self, policy: &mut Policy) {
        if self.only_sums_leaks || self.failing_leaks.is_some() {
            policy.tolerated_leaks = LOST.into_iter().filter(|&class| !self.fails(class)).collect();
            policy.fails_on_possible = true;
        }
        policy.tolerates_uninitialized = self.tolerates_uninitialized;
        policy.generates_suppressions |= self.prints_suppressions;
        if self.any_given {
            policy.suppressions.compare_as_valgrind(self.callers);
        }
        (policy.scope.skips_exec, policy.scope.skips_forks) = (self.skips_exec, self.skips_forks);
    }

    /// The files that are to be written.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.log.iter().chain(&self.xml).filter_map(Target::path)
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let flags = self.without_effect.join(", ");
        let note = (!flags.is_empty()).then(|| format!("note: accepted, but without effect here: {flags}"));
        self.remarks.iter().cloned().chain(note)
    }
}
