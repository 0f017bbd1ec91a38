//! Time, peak memory and output of one run.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, bail, ensure};
use heapward_bench::allocator::Allocator;
use heapward_bench::job::Job;
use heapward_suite::{compile, repository};

pub struct Sample {
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    /// Of the largest process, if the job has several.
    pub peak_mib: f64,
}

/// Where `measure` leaves what the job printed.
pub fn output_path(job: &Job) -> PathBuf {
    job.directory.join("stdout")
}

pub fn measure(job: &Job, allocator: &Allocator) -> Result<Sample> {
    let errors_path = job.directory.join("stderr");
    let (output, errors) = (File::create(output_path(job))?, File::create(&errors_path)?);
    let meter = Meter::new(job, "figures")?;
    let mut child = spawn(allocator.command(job, &meter.words()).stdout(output.try_clone()?).stderr(errors))?;
    if let Some(words) = &job.client {
        let meter = Meter::new(job, "client-figures")?;
        let client = spawn(job.isolated(&[&meter.words(), &words[..]].concat()).stdout(output));
        let (status, _) = meter.read(&mut client?)?;
        if !status.success() {
            child.kill()?;
            child.wait()?;
            bail!("the client failed on {}: {status}", allocator.name);
        }
    }
    let (status, sample) = meter.read(&mut child)?;
    ensure!(
        status.success(),
        "{} failed on {}: {status}\n{:.3000}",
        job.words[0],
        allocator.name,
        String::from_utf8_lossy(&fs::read(errors_path)?)
    );
    Ok(sample)
}

fn spawn(command: &mut Command) -> Result<Child> {
    let child = command.stdin(Stdio::null()).spawn();
    child.with_context(|| format!("cannot start {:?}", command.get_program()))
}

/// `probes/meter.c`, which runs a program within a deadline and writes down what it took.
struct Meter {
    program: PathBuf,
    figures: PathBuf,
}

impl Meter {
    fn new(job: &Job, figures: &str) -> Result<Self> {
        let program = job.directory.join("meter");
        if !program.exists() {
            compile(&repository().join("bench/probes/meter.c"), &program, &["-static"])?;
        }
        Ok(Self { program, figures: job.directory.join(figures) })
    }

    fn words(&self) -> [String; 2] {
        [&self.program, &self.figures].map(|path| path.display().to_string())
    }

    fn read(&self, running: &mut Child) -> Result<(ExitStatus, Sample)> {
        let own_status = running.wait()?;
        ensure!(own_status.success(), "the meter failed: {own_status}");
        let text = fs::read_to_string(&self.figures)?;
        let figures = text.split(' ').map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let [status, wall_seconds, cpu_seconds, peak_kib] = figures[..] else { bail!("the meter wrote {text}") };
        Ok((ExitStatus::from_raw(status as i32), Sample { wall_seconds, cpu_seconds, peak_mib: peak_kib / 1024.0 }))
    }
}

pub fn digest(path: &Path) -> Result<u64> {
    let bytes = fs::read(path)?;
    ensure!(!bytes.is_empty(), "{} is empty", path.display());
    let mut hasher = DefaultHasher::new();
    hasher.write(&bytes);
    Ok(hasher.finish())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measure_words(words: &[&str]) -> Result<Sample> {
        let directory = tempfile::tempdir()?;
        measure(&Job::new(directory.path(), words), &Allocator::glibc())
    }

    #[test]
    fn the_peak_is_the_jobs_own_however_large_we_are() {
        let _ballast = std::hint::black_box(vec![1_u8; 64 << 20]);
        let small = measure_words(&["/bin/true"]).unwrap().peak_mib;
        let large = measure_words(&["/bin/dd", "if=/dev/zero", "of=/dev/null", "bs=20M", "count=1"]).unwrap().peak_mib;
        assert!(small < 2.5 && (20.0..25.0).contains(&large), "{small} and {large} MiB");
    }

    #[test]
    fn a_job_that_fails_gives_no_sample() {
        let error = measure_words(&["/bin/sh", "-c", "echo why >&2; exit 3"]).err().unwrap();
        assert_eq!(error.to_string(), "/bin/sh failed on glibc: exit status: 3\nwhy\n");
    }
}
