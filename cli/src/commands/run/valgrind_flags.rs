//! Valgrind's flags, as flags of `run` and as changes to its policy.

use crate::analysis::Policy;
use crate::analysis::suppress::leak_classes;
use anyhow::{Context, Result, bail, ensure};
use clap::{Arg, Command};
use heapward_wire::finding::LeakClass;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::{env, process};

pub const VALGRIND_HELP: &str = "\
With no subcommand, `heapward [FLAGS] CMD...` is `run`. It then also takes Valgrind's flags, from
the command line and from VALGRIND_OPTS, and any of them gives a log in Valgrind's format:
  --leak-check=no|summary|yes|full  No leak scan, only totals, or every leak
  --errors-for-leak-kinds=KINDS     Which leaks fail the run: definite,indirect,possible, all, none
  --show-leak-kinds=KINDS           Which leaks are printed
  --show-possibly-lost=yes|no       Print possible leaks
  --error-exitcode=N                Exit status if there are findings; 0 keeps CMD's
  --exit-on-first-error=yes|no      End a process at its first memory error
  --log-file=FILE, --log-fd=N       Where the log goes; %p and %q{VARIABLE} expand
  --trace-children=yes|no           Count the programs that CMD starts [default: yes]
  --trace-children-skip=GLOBS       Set aside programs that match
  --child-silent-after-fork=yes|no  Set aside forked children
  --gen-suppressions=no|yes|all     Print a suppression for each finding
  --show-error-list=yes|no, -s      List unused suppressions too
  --undef-value-errors=yes|no       Whether uses of uninitialized memory fail the run
  --show-mismatched-frees=yes|no    The same as --mismatch
  --num-callers=N                   The same as --stack-depth
  --freelist-vol=N                  The same as --quarantine
  --extra-debuginfo-path=DIR        The same as --debug-dir
  --tool=memcheck                   Any other tool is refused
Its other flags, such as --track-origins and --show-reachable, are accepted without effect.";

/// Flags about Valgrind's own workings, or about checks that need its emulation.
const WITHOUT_EFFECT: &str = "alignment allow-mismatched-debuginfo aspace-minaddr avg-transtab-entry-size \
    command-line-only debuginfo-server default-suppressions demangle dsymutil enable-debuginfod error-limit \
    error-markers expensive-definedness-checks fair-sched free-fill freelist-big-blocks fullpath-after \
    ignore-range-below-sp ignore-ranges input-fd keep-debuginfo keep-stacktraces kernel-variant \
    leak-check-heuristics leak-resolution main-stacksize malloc-fill max-stackframe max-threads \
    merge-recursive-frames num-transtab-sectors partial-loads-ok px-default px-file-backed read-inline-info \
    read-var-info realloc-zero-bytes-frees redzone-size require-text-symbol resync-filter run-cxx-freeres \
    run-libc-freeres show-below-main show-emwarns show-realloc-size-zero sigill-diagnostics sim-hints smc-check \
    soname-synonyms stats time-stamp trace-children-skip-by-arg trace-malloc trace-signals trace-syscalls track-fds \
    track-origins unw-stack-scan-frames unw-stack-scan-thresh valgrind-stacksize vex-guest-max-insns \
    vex-iropt-register-updates vgdb vgdb-error vgdb-poll vgdb-prefix vgdb-shadow-registers vgdb-stop-at \
    workaround-gcc296-bugs xml xml-fd xml-file xml-socket xml-user-comment xtree-leak xtree-leak-file xtree-memory \
    xtree-memory-file";

const ALL_CLASSES: [LeakClass; 4] = [LeakClass::Direct, LeakClass::CycleHead, LeakClass::Indirect, LeakClass::Possible];
const DEEPEST: u32 = 64;

/// What Valgrind's flags asked for, beyond what has a flag of `run`.
#[derive(Default)]
pub struct ValgrindFlags {
    /// Whether any was given, so that the reader expects Valgrind's words.
    pub any_given: bool,
    pub log: Option<PathBuf>,
    pub error_exitcode: Option<u8>,
    /// `None` stands for the defaults.
    pub failing_leaks: Option<Vec<LeakClass>>,
    pub shown_leaks: Option<Vec<LeakClass>>,
    pub only_sums_leaks: bool,
    tolerates_uninitialized: bool,
    skips_exec: bool,
    skips_forks: bool,
    pub prints_suppressions: bool,
    pub lists_suppressions: bool,
    without_effect: Vec<String>,
}

/// Parts the flags from the command. `--json FILE` becomes `--json=FILE`, so that its value is not
/// taken for the program. Valgrind's own flags never have a value in a word of its own.
fn split_flags<'a>(mut words: &'a [OsString], run: &Command) -> (Vec<OsString>, &'a [OsString]) {
    let has_dash = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
    let needs_value = |word: &OsString| {
        let flags =
            run.get_arguments().filter(|flag| flag.get_action().takes_values() && !flag.is_require_equals_set());
        flags.filter_map(Arg::get_long).any(|name| *word == *format!("--{name}"))
    };
    let mut flags = Vec::new();
    while let Some((word, rest)) = words.split_first().filter(|(word, _)| has_dash(word) && *word != "--") {
        words = rest;
        let mut flag = word.clone();
        if let Some((value, rest)) = words.split_first().filter(|(value, _)| needs_value(word) && !has_dash(value)) {
            flag.extend([OsStr::new("="), value]);
            words = rest;
        }
        flags.push(flag);
    }
    (flags, words)
}

/// Turns `[FLAGS] CMD...` into the arguments of `run`.
pub fn translate(words: &[OsString], run: &Command) -> Result<(Vec<OsString>, ValgrindFlags)> {
    let (flags, command) = split_flags(words, run);
    let inherited = env::var("VALGRIND_OPTS").unwrap_or_default();
    let inherited: Vec<OsString> = inherited.split_whitespace().map(Into::into).collect();

    let mut valgrind = ValgrindFlags::default();
    let mut arguments = vec![OsString::from("run")];
    for flag in inherited.iter().chain(&flags) {
        let text = flag.to_string_lossy();
        match valgrind.take(&text).with_context(|| text.to_string())? {
            Some(replacements) => {
                valgrind.any_given = true;
                arguments.extend(replacements.into_iter().map(Into::into));
            }
            None => arguments.push(flag.clone()),
        }
    }
    if command.first().is_some_and(|word| word != "--") {
        arguments.push("--".into());
    }
    arguments.extend_from_slice(command);
    Ok((arguments, valgrind))
}

impl ValgrindFlags {
    /// The flags of `run` that stand for `flag`, or `None` if it is not Valgrind's.
    fn take(&mut self, flag: &str) -> Result<Option<Vec<String>>> {
        let (name, value) = flag.split_once('=').unwrap_or((flag, ""));
        let name = name.trim_start_matches('-');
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
            "log-file" => self.log = Some(expand(value)?),
            "log-fd" => {
                let fd: u32 = value.parse().context("expected a descriptor")?;
                self.log = (fd != 2).then(|| format!("/dev/fd/{fd}").into());
            }
            "error-exitcode" => self.error_exitcode = Some(value.parse::<i32>().context("expected a number")? as u8),
            "num-callers" => {
                let depth: u32 = value.parse().context("expected a number")?;
                flags.push(format!("--stack-depth={}", depth.min(DEEPEST)));
            }
            "leak-check" => {
                ensure!(["no", "summary", "yes", "full"].contains(&value), "expected no, summary, yes or full");
                self.only_sums_leaks = value == "summary";
                flags.push(format!("--leaks={}", value != "no"));
            }
            "errors-for-leak-kinds" => self.failing_leaks = Some(self.leak_kinds(flag, value)?),
            "show-leak-kinds" => self.shown_leaks = Some(self.leak_kinds(flag, value)?),
            "show-reachable" if yes()? => self.without_effect.push(flag.into()),
            "show-reachable" => {}
            "show-possibly-lost" => self.shown_leaks = Some(ALL_CLASSES[..3 + usize::from(yes()?)].into()),
            "undef-value-errors" => self.tolerates_uninitialized = !yes()?,
            "show-mismatched-frees" => flags.push(format!("--mismatch={}", yes()?)),
            "exit-on-first-error" => flags.push(format!("--on-error={}", if yes()? { "abort" } else { "continue" })),
            "freelist-vol" => flags.push(format!("--quarantine={value}")),
            "extra-debuginfo-path" => flags.push(format!("--debug-dir={value}")),
            "trace-children" => self.skips_exec = !yes()?,
            "trace-children-skip" => flags.extend(value.split(',').map(|glob| format!("--skip={glob}"))),
            "child-silent-after-fork" => self.skips_forks = yes()?,
            "gen-suppressions" if ["no", "yes", "all"].contains(&value) => self.prints_suppressions = value != "no",
            "s" => self.lists_suppressions = true,
            "show-error-list" => self.lists_suppressions = value != "no",
            _ if WITHOUT_EFFECT.split_whitespace().any(|known| known == name) => self.without_effect.push(flag.into()),
            _ => return Ok(None),
        }
        Ok(Some(flags))
    }

    fn leak_kinds(&mut self, flag: &str, list: &str) -> Result<Vec<LeakClass>> {
        if list == "all" || list.contains("reachable") {
            self.without_effect.push(format!("reachable blocks in {flag}"));
        }
        let mut classes = leak_classes(list)?;
        // Valgrind counts indirect leaks as part of the definite leak that holds them.
        if classes.contains(&LeakClass::Direct) {
            classes.push(LeakClass::Indirect);
        }
        Ok(classes)
    }

    pub fn adjust(&self, policy: &mut Policy) {
        let failing = if self.only_sums_leaks { Some(&[][..]) } else { self.failing_leaks.as_deref() };
        if let Some(failing) = failing {
            policy.tolerated_leaks = ALL_CLASSES.into_iter().filter(|class| !failing.contains(class)).collect();
            policy.fails_on_possible = true;
        }
        policy.tolerates_uninitialized = self.tolerates_uninitialized;
        policy.generates_suppressions |= self.prints_suppressions;
        (policy.scope.skips_exec, policy.scope.skips_forks) = (self.skips_exec, self.skips_forks);
    }

    pub fn note(&self) -> Option<String> {
        let flags = self.without_effect.join(", ");
        (!flags.is_empty()).then(|| format!("note: accepted, but without effect here: {flags}"))
    }
}

/// Valgrind's `%p`, `%n`, `%q{VARIABLE}` and `%%`. There is one log for the whole run.
fn expand(mut pattern: &str) -> Result<PathBuf> {
    let mut path = OsString::new();
    while let Some((before, after)) = pattern.split_once('%') {
        path.push(before);
        let variable = after.strip_prefix("q{").and_then(|rest| rest.split_once('}'));
        let value;
        (value, pattern) = match (after.split_at_checked(1), variable) {
            (Some(("p", rest)), _) => (process::id().to_string().into(), rest),
            (Some(("n", rest)), _) => ("1".into(), rest),
            (Some(("%", rest)), _) => ("%".into(), rest),
            (_, Some((name, rest))) => (env::var_os(name).with_context(|| format!("{name} is not set"))?, rest),
            _ => bail!("expected p, n, q{{VARIABLE}} or % after %"),
        };
        path.push(value);
    }
    path.push(pattern);
    Ok(path.into())
}
