//! The table of workloads, and how each is set up.

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use anyhow::{Result, ensure};
use heapward_suite::{Run, compile, compile_go, repository};

use crate::inputs;
use crate::job::Job;

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Real,
    Stress,
}

impl Group {
    pub fn name(self) -> &'static str {
        match self {
            Self::Real => "real",
            Self::Stress => "stress",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Size {
    /// About a second on glibc.
    Full,
    /// Small enough for a guard page on every block.
    Small,
}

type Prepare = fn(&Setup) -> Result<Job>;

pub struct Workload {
    pub name: &'static str,
    pub group: Group,
    /// The amount of work for each `Size`, in the workload's own unit.
    amounts: [u32; 2],
    prepare: Prepare,
}

pub static WORKLOADS: [Workload; 20] = [
    real("lua", [350, 8], lua),
    real("python", [120, 3], python),
    real("perl", [250, 4], perl),
    real("sqlite", [150_000, 2000], sqlite),
    real("jq", [25_000, 800], jq),
    real("git", [1500, 40], git),
    // sort starts a second thread only from 131,072 lines on.
    real("sort", [1_000_000, 140_000], sort),
    real("xz", [200_000, 20_000], xz),
    real("g++", [2, 0], compiler),
    real("redis", [60_000, 2000], redis),
    real("containers", [1200, 8], containers),
    stress("small_churn", [15_000, 20]),
    stress("mixed_sizes", [2_000_000, 4000]),
    stress("huge_blocks", [300, 12]),
    stress("realloc_growth", [300, 1]),
    stress("producer_consumer", [8000, 40]),
    stress("successors", [120, 2]),
    stress("thread_churn", [4000, 25]),
    stress("false_sharing", [200_000, 1000]),
    stress("many_threads", [8000, 40]),
];

/// Real programs that the tests run too, but that spend too little in `malloc` to be worth timing.
pub static UNTIMED: [Workload; 1] = [real("cgo", [3000, 3000], cgo)];

const fn real(name: &'static str, amounts: [u32; 2], prepare: Prepare) -> Workload {
    Workload { name, group: Group::Real, amounts, prepare }
}

const fn stress(name: &'static str, amounts: [u32; 2]) -> Workload {
    Workload {
        group: Group::Stress,
        ..real(name, amounts, |setup| setup.compiled(&format!("stress/{}.c", setup.name)))
    }
}

impl Workload {
    /// Builds the program or writes its input, in an empty directory.
    pub fn prepare(&self, directory: &Path, size: Size) -> Result<Job> {
        let job = (self.prepare)(&Setup { name: self.name, directory, amount: self.amounts[size as usize] })?;
        let program = &job.words[0];
        ensure!(Path::new(program).exists(), "{program} is not installed; scripts/install-packages installs it");
        Ok(job)
    }
}

struct Setup<'a> {
    name: &'a str,
    directory: &'a Path,
    amount: u32,
}

impl Setup<'_> {
    /// The words, then the amount.
    fn job(&self, words: &[&str]) -> Result<Job> {
        let amount = self.amount.to_string();
        Ok(Job::new(self.directory, &[words, &[&amount]].concat()))
    }

    fn compiled(&self, file: &str) -> Result<Job> {
        self.job(&[&build(file, self.directory)?])
    }
}

/// Compiles a file of this crate into `directory`, and gives the executable's path.
pub fn build(file: &str, directory: &Path) -> Result<String> {
    let output = directory.join(Path::new(file).file_stem().unwrap_or_default());
    compile(source(file).as_ref(), &output, &["-pthread"])?;
    Ok(output.display().to_string())
}

fn source(file: &str) -> String {
    repository().join("bench").join(file).display().to_string()
}

fn lua(setup: &Setup) -> Result<Job> {
    setup.job(&["/usr/bin/lua5.4", &source("real/trees.lua")])
}

fn python(setup: &Setup) -> Result<Job> {
    setup.job(&["/usr/bin/python3", &source("real/records.py")])
}

fn perl(setup: &Setup) -> Result<Job> {
    setup.job(&["/usr/bin/perl", &source("real/words.pl")])
}

fn containers(setup: &Setup) -> Result<Job> {
    setup.compiled("real/containers.cpp")
}

fn cgo(setup: &Setup) -> Result<Job> {
    let program = setup.directory.join("index");
    compile_go(source("real/index.go").as_ref(), &program)?;
    setup.job(&[&program.display().to_string()])
}

fn jq(setup: &Setup) -> Result<Job> {
    let program = source("real/groups.jq");
    setup.job(&["/usr/bin/jq", "-nf", &program, "--argjson", "count"])
}

fn sqlite(setup: &Setup) -> Result<Job> {
    fs::copy(source("real/orders.sql"), setup.directory.join("orders.sql"))?;
    let rows = format!(".parameter set @rows {}", setup.amount);
    let words = ["/usr/bin/sqlite3", "-bail", ":memory:", &rows, ".read orders.sql"];
    Ok(Job::new(setup.directory, &words))
}

fn git(setup: &Setup) -> Result<Job> {
    let words = ["/usr/bin/git", "log", "--patch", "--stat", "--word-diff", "main"];
    let job = Job::new(setup.directory, &words);
    inputs::write_history(&setup.directory.join("history"), setup.amount)?;
    let script = "git init --quiet && git fast-import --quiet < history";
    let outcome = job.isolated(&["/bin/sh", "-c", script]).run();
    ensure!(outcome.status.success(), "cannot make a repository: {outcome}");
    Ok(job)
}

fn on_text(setup: &Setup, words: &[&str]) -> Result<Job> {
    inputs::write_text(&setup.directory.join("text"), setup.amount)?;
    Ok(Job::new(setup.directory, &[words, &["text"]].concat()))
}

fn sort(setup: &Setup) -> Result<Job> {
    on_text(setup, &["/usr/bin/sort", "--parallel=2", "--key=2"])
}

fn xz(setup: &Setup) -> Result<Job> {
    on_text(setup, &["/usr/bin/xz", "-T2", "-3", "--block-size=256KiB", "--stdout"])
}

/// The amount is the optimization level.
fn compiler(setup: &Setup) -> Result<Job> {
    let (level, file) = (format!("-O{}", setup.amount), source("real/containers.cpp"));
    let words = ["/usr/bin/g++", &level, "-S", "-o", "-", &file];
    Ok(Job::new(setup.directory, &words))
}

fn redis(setup: &Setup) -> Result<Job> {
    let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    let port = free.port().to_string();
    // Should another server take the port first, the client will not mistake it for ours.
    let password = format!("p{:x}", fastrand::u64(..));
    let settings = format!(
        "bind 127.0.0.1\nport {port}\nrequirepass {password}\nsave \"\"\nlogfile redis.log\n\
         enable-debug-command yes\njemalloc-bg-thread no\n"
    );
    fs::write(setup.directory.join("redis.conf"), settings)?;
    let client = setup.job(&["/bin/sh", &source("real/redis-client.sh"), &port, &password])?;
    Ok(Job { client: Some(client.words), ..Job::new(setup.directory, &["/usr/bin/redis-server", "redis.conf"]) })
}
