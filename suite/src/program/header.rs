//! The `key: value` lines of a program's first comment.

use anyhow::{Context, Result, bail, ensure};

use super::build::Twin;
use super::expect::{Expected, Fact};

const MODES: [&str; 4] = ["glibc", "fast", "check", "guard"];
const SIGNALS: [(&str, i32); 8] = [
    ("SIGABRT", libc::SIGABRT),
    ("SIGBUS", libc::SIGBUS),
    ("SIGFPE", libc::SIGFPE),
    ("SIGILL", libc::SIGILL),
    ("SIGKILL", libc::SIGKILL),
    ("SIGSEGV", libc::SIGSEGV),
    ("SIGTERM", libc::SIGTERM),
    ("SIGTRAP", libc::SIGTRAP),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loading {
    Linked,
    Plugin,
    Preloaded,
}

/// A shared library that is built beside the program.
#[derive(Debug)]
pub struct Companion {
    pub loading: Loading,
    pub source: String,
    pub flags: Vec<String>,
}

/// One way to run a program, and its result.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Case {
    pub name: String,
    pub findings: Vec<Expected>,
    pub modes: Vec<String>,
    /// One run for each.
    pub options: Vec<String>,
    pub by_hand: bool,
    pub args: Vec<String>,
    pub env: Vec<(String, String)>,
    pub stdin: String,
    pub ulimit: Vec<String>,
    /// The statuses that are right, as a shell shows them; if empty, the findings decide.
    pub statuses: Vec<i32>,
    pub stdout: Vec<String>,
    pub stderr: Vec<String>,
    pub not_stderr: Vec<String>,
    pub json: Vec<Fact>,
}

#[derive(Debug, Default)]
pub struct Header {
    pub flags: Vec<String>,
    pub companions: Vec<Companion>,
    /// Why Valgrind's verdict differs from the label.
    pub valgrind: Option<String>,
    cases: Vec<Case>,
    has_twin: bool,
}

type Line<'a> = (&'a str, &'a str);

impl Header {
    pub fn parse(source: &str) -> Result<Self> {
        let mut header = Self { has_twin: source.contains("FIXED"), ..Self::default() };
        let mut sections: Vec<(&str, Vec<Line>)> = vec![("main", Vec::new())];
        let comment = source.lines().map_while(|line| line.strip_prefix("//"));
        for (key, value) in comment.filter_map(key_and_value) {
            match key {
                "flags" => header.flags.extend(words(value)?),
                "link" => header.add_companion(Loading::Linked, value)?,
                "plugin" => header.add_companion(Loading::Plugin, value)?,
                "preload" => header.add_companion(Loading::Preloaded, value)?,
                "valgrind" => header.valgrind = Some(value.to_owned()),
                "case" => sections.push((value, Vec::new())),
                _ => sections.last_mut().expect("never empty").1.push((key, value)),
            }
        }
        for (index, (name, own)) in sections.iter().enumerate() {
            let restated = |key| index == 0 || own.iter().any(|line| line.0 == key);
            let inherited = sections[0].1.iter().filter(|line| !restated(line.0));
            let lines: Vec<Line> = inherited.chain(own).copied().collect();
            header.cases.push(Case::parse(name, &lines)?);
        }
        Ok(header)
    }

    fn add_companion(&mut self, loading: Loading, value: &str) -> Result<()> {
        let mut words = words(value)?.into_iter();
        self.companions.push(Companion {
            loading,
            source: words.next().context("a library needs a source file")?,
            flags: words.collect(),
        });
        Ok(())
    }

    pub fn twins(&self) -> Vec<Twin> {
        let fixed = self.has_twin.then_some(Twin::Fixed);
        [Twin::AsWritten].into_iter().chain(fixed).collect()
    }

    pub fn cases(&self, twin: Twin) -> Vec<Case> {
        match twin {
            Twin::AsWritten => self.cases.clone(),
            Twin::Fixed => self.cases.iter().map(Case::corrected).collect(),
        }
    }
}

impl Case {
    fn parse(name: &str, lines: &[Line]) -> Result<Self> {
        ensure!(lines.iter().any(|line| line.0 == "expect"), "the header has no `expect:` line");
        let mut case = Self { name: name.to_owned(), ..Self::default() };
        for (key, value) in lines {
            case.set(key, value).with_context(|| format!("header line `{key}: {value}`"))?;
        }
        if case.modes.is_empty() {
            case.modes = vec!["check".to_owned(), "guard".to_owned()];
        }
        if case.options.is_empty() {
            case.options.push(String::new());
        }
        Ok(case)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        match (key, value) {
            ("expect", "clean") | ("launch", "run") => {}
            ("expect", _) => self.findings.push(Expected::parse(&words(value)?)?),
            ("launch", "by-hand") => self.by_hand = true,
            ("options", "default") => self.options.push(String::new()),
            ("options", _) => self.options.push(value.to_owned()),
            ("args", _) => self.args.extend(words(value)?),
            ("ulimit", _) => self.ulimit.push(value.to_owned()),
            ("stdin", _) => self.stdin += &format!("{value}\n"),
            ("stdout", _) => self.stdout.push(value.to_owned()),
            ("stderr", _) => self.stderr.push(value.to_owned()),
            ("not-stderr", _) => self.not_stderr.push(value.to_owned()),
            ("modes" | "env" | "status" | "json", _) => {
                for word in words(value)? {
                    self.add_word(key, word)?;
                }
            }
            _ => bail!("unknown key or value"),
        }
        Ok(())
    }

    fn add_word(&mut self, key: &str, word: String) -> Result<()> {
        match key {
            "modes" => {
                ensure!(MODES.contains(&word.as_str()), "unknown mode {word}");
                self.modes.push(word);
            }
            "env" => {
                let (name, value) = word.split_once('=').context("expected NAME=VALUE")?;
                self.env.push((name.to_owned(), value.to_owned()));
            }
            "status" => self.statuses.push(match SIGNALS.iter().find(|signal| signal.0 == word) {
                Some((_, number)) => 128 + number,
                None => word.parse().context("expected a number or a signal")?,
            }),
            _ => self.json.push(Fact::parse(&word)?),
        }
        Ok(())
    }

    /// The same run, expected to be clean.
    fn corrected(&self) -> Self {
        Self {
            findings: Vec::new(),
            statuses: Vec::new(),
            stdout: Vec::new(),
            stderr: Vec::new(),
            not_stderr: Vec::new(),
            json: Vec::new(),
            ..self.clone()
        }
    }
}

/// A line is a setting if it starts with one lower-case word and a colon; anything else is prose.
fn key_and_value(line: &str) -> Option<Line<'_>> {
    let (key, value) = line.strip_prefix(' ')?.split_once(':')?;
    let is_key = !key.is_empty() && key.bytes().all(|b| b.is_ascii_lowercase() || b == b'-');
    is_key.then(|| (key, value.trim()))
}

fn words(value: &str) -> Result<Vec<String>> {
    shlex::split(value).with_context(|| format!("unbalanced quotes in `{value}`"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_case_inherits_the_keys_that_it_does_not_restate() {
        let text = "// About: this.\n// expect: leak\n// args: a 'b c'\n// case: other\n// expect: clean\n";
        let cases = Header::parse(text).unwrap().cases(Twin::AsWritten);
        assert_eq!(cases[0].findings.len(), 1);
        assert_eq!(cases[1].findings, []);
        assert_eq!(cases[1].args, ["a", "b c"]);
    }

    #[test]
    fn mistakes_are_refused() {
        for text in [
            "// No expectation.\n",
            "// expect: clean\n// mode: check\n",
            "// expect: clean\n// modes: quick\n",
            "// expect: heap-overrun\n",
        ] {
            assert!(Header::parse(text).is_err(), "{text}");
        }
    }
}
