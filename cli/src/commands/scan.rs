//! `heapward scan`: asks a running process for a leak scan.

use crate::analysis::{self, Analysis, Policy};
use crate::output::summary;
use crate::records::{Records, Stream};
use crate::{check_flags, flags, proc, status};
use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Arg, ArgMatches, Command, value_parser};
use heapward_wire::finding::Unchecked;
use heapward_wire::scan::{self, SIGNAL, SocketName};
use std::hash::{BuildHasher, RandomState};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};
use std::{fs, io, mem, thread};

const POLL: Duration = Duration::from_millis(2);

pub fn command() -> Command {
    let timeout = flags::flag("timeout", "SECONDS", "How long to wait for the answer");
    let pid = Arg::new("PID").help("The id of the process, which must be in check or guard mode");
    Command::new("scan")
        .about("Report the leaks of a process that is running under heapward")
        .args(check_flags::output_flags())
        .args(check_flags::analysis_flags())
        .arg(timeout.default_value("60").value_parser(value_parser!(u32).range(1..)))
        .arg(pid.required(true).value_parser(value_parser!(u32).range(1..=i32::MAX.into())))
}

pub fn run(matches: &ArgMatches) -> Result<u8> {
    let [pid, seconds] = ["PID", "timeout"].map(|name| flags::values::<u32>(matches, name)[0]);
    let files = check_flags::files(matches);
    files.check(None)?;
    let analysis = scan(pid, Duration::from_secs(seconds.into()), &mut check_flags::policy(matches)?)?;
    let written = files.write(&analysis);
    summary::print(&analysis.report, check_flags::verbosity(matches))?;
    written?;
    Ok(status::of_report(&analysis.report))
}

fn scan(pid: u32, timeout: Duration, policy: &mut Policy) -> Result<Analysis> {
    check_listens(pid)?;
    let deadline = Instant::now() + timeout;
    loop {
        let streams = [Stream::read(ask(pid, deadline)?, pid)];
        let records = Records::decode(&streams);
        // The signal may land inside `malloc`; a moment later the process will be elsewhere.
        let was_busy =
            records.executions.iter().any(|execution| execution.unchecked == Some(Unchecked::InsideAllocator));
        if !was_busy || Instant::now() >= deadline {
            return Ok(analysis::analyse(&records, None, policy));
        }
        thread::sleep(POLL);
    }
}

/// The signal would end a process that does not expect it.
fn check_listens(pid: u32) -> Result<()> {
    let read = |path: String| match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Err(anyhow!("there is no process {pid}")),
        Err(error) => Err(anyhow!("cannot look at process {pid}, which only its own user may scan: {error}")),
    };
    let status = read(format!("/proc/{pid}/status"))?;
    // The process's own map is empty once its main thread has exited.
    let threads = fs::read_dir(format!("/proc/{pid}/task"))?.flatten();
    let mut maps = threads.map(|thread| read(format!("{}/maps", thread.path().display())));
    let map = maps.find(|map| !map.as_ref().is_ok_and(String::is_empty)).transpose()?;
    ensure!(map.is_some_and(|map| map.contains("/libheapward")), "process {pid} is not running under heapward");

    ensure!(
        proc::catches(&status, SIGNAL),
        "process {pid} takes no requests: it runs with mode=fast or scan_requests=0"
    );
    Ok(())
}

fn ask(pid: u32, deadline: Instant) -> Result<UnixStream> {
    let token = scan::token(RandomState::new().hash_one(pid));
    let address = SocketAddr::from_abstract_name(SocketName(token).to_string())?;
    let listener = UnixListener::bind_addr(&address).context("cannot listen for the answer")?;
    listener.set_nonblocking(true)?;
    let value = libc::sigval { sival_ptr: token as *mut libc::c_void };
    // SAFETY: the value is only carried, never followed.
    if unsafe { libc::sigqueue(pid as i32, SIGNAL, value) } != 0 {
        bail!("cannot signal process {pid}: {}", io::Error::last_os_error());
    }
    while Instant::now() < deadline {
        let is_alive = fs::exists(format!("/proc/{pid}"))?;
        match listener.accept() {
            // Anyone can connect to an abstract socket, but the kernel says who did.
            Ok((answer, _)) if peer(&answer) == Some(pid) => {
                answer.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now()).max(POLL)))?;
                return Ok(answer);
            }
            Ok(_) => {}
            Err(_) if is_alive => thread::sleep(POLL),
            Err(_) => bail!("process {pid} ended before it answered"),
        }
    }
    bail!("process {pid} did not answer in time: it may be stopped, sandboxed or in another network namespace")
}

fn peer(socket: &UnixStream) -> Option<u32> {
    let mut who = libc::ucred { pid: 0, uid: 0, gid: 0 };
    let (into, mut len) = ((&raw mut who).cast(), mem::size_of_val(&who) as libc::socklen_t);
    // SAFETY: the option fills in a `ucred`.
    let status = unsafe { libc::getsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_PEERCRED, into, &mut len) };
    (status == 0).then_some(who.pid as u32)
}
