//! Time, peak memory and output of one run.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use heapward_bench::allocator::Allocator;
use heapward_bench::job::Job;

/// A run that has not ended by then gets SIGALRM.
const DEADLINE_SECONDS: u32 = 600;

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
    let mut command = allocator.command(job);
    command.stdout(output.try_clone()?).stderr(errors);

    let start = Instant::now();
    let mut child = spawn(&mut command)?;
    if let Some(mut client) = job.client_command() {
        let status = spawn(client.stdout(output))?.wait()?;
        if !status.success() {
            child.kill()?;
            child.wait()?;
            bail!("the client failed on {}: {status}", allocator.name);
        }
    }
    let (status, usage) = wait_with_usage(child)?;
    let wall_seconds = start.elapsed().as_secs_f64();
    ensure!(
        status.success(),
        "{} failed on {}: {status}\n{:.3000}",
        job.words[0],
        allocator.name,
        String::from_utf8_lossy(&fs::read(errors_path)?)
    );
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Ok(Sample {
        wall_seconds,
        cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        peak_mib: usage.ru_maxrss as f64 / 1024.0,
    })
}

/// The hook also makes this a true fork. After a vfork, the child's peak RSS would start from all of ours.
fn spawn(command: &mut Command) -> Result<Child> {
    let bound_lifetime = || {
        // SAFETY: neither call takes a pointer.
        unsafe {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            libc::alarm(DEADLINE_SECONDS);
        }
        Ok(())
    };
    // SAFETY: the hook makes only async-signal-safe calls.
    unsafe { command.pre_exec(bound_lifetime) };
    let child = command.stdin(Stdio::null()).spawn();
    child.with_context(|| format!("cannot start {:?}", command.get_program()))
}

fn wait_with_usage(child: Child) -> io::Result<(ExitStatus, libc::rusage)> {
    let mut status = 0;
    // SAFETY: `rusage` is plain integers.
    let mut usage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live locals.
    match unsafe { libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok((ExitStatus::from_raw(status), usage)),
    }
}

pub fn digest(path: &Path) -> Result<u64> {
    let mut file = BufReader::new(File::open(path)?);
    ensure!(!file.fill_buf()?.is_empty(), "{} is empty", path.display());
    let mut hasher = DefaultHasher::new();
    loop {
        let chunk = file.fill_buf()?;
        let len = chunk.len();
        if len == 0 {
            return Ok(hasher.finish());
        }
        hasher.write(chunk);
        file.consume(len);
    }
}
