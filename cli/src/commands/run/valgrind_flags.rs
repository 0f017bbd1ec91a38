//! Valgrind's flags, as flags of `run` and as changes to its policy.

use crate::analysis::Policy;
use crate::analysis::suppress::leak_classes;
use crate::files;
use anyhow::{Context, Result, bail, ensure};
use heapward_wire::finding::LeakClass;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, process};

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

/// Turns `[FLAGS] CMD...` into the arguments of `run`.
pub fn translate(words: &[OsString]) -> Result<(Vec<OsString>, ValgrindFlags)> {
    let is_flag = |word: &&OsString| word.as_encoded_bytes().starts_with(b"-") && *word != "--";
    let (flags, command) = words.split_at(words.iter().take_while(is_flag).count());
    let inherited = env::var("VALGRIND_OPTS").unwrap_or_default();
    let inherited: Vec<OsString> = inherited.split_whitespace().map(Into::into).collect();

    let mut valgrind = ValgrindFlags::default();
    let mut arguments = vec![OsString::from("run")];
    for flag in inherited.iter().chain(flags) {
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
    // Valgrind starts its log afresh, but not a file that is open already, such as `/dev/stderr`.
    let is_open = |path: &Path| ["/dev", "/dev/fd", "/proc/self/fd"].map(Path::new).map(Some).contains(&path.parent());
    if let Some(path) = valgrind.log.as_ref().filter(|path| path.is_file() && !is_open(path)) {
        files::write(path, "")?;
    }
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
