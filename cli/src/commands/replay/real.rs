//! A real allocator as something to replay on. It is preloaded into a worker that does nothing else.

use super::protocol::{Batch, Config, Reply, WORKER_COMMAND, receive};
use crate::launch::allocators::Allocator;
use anyhow::{Context, Result, bail, ensure};
use heapward_replay::run::calls::Placement;
use heapward_replay::run::{Candidate, Heap, Pass, Served, Setup};
use heapward_replay::trace::Request;
use heapward_wire::options::VARIABLE;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// An allocator that sleeps uses no processor time. It is given this much longer than the time limit.
const POLL_TIMEOUT: Duration = Duration::from_secs(5);

impl Candidate for Allocator {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn is_simulated(&self) -> bool {
        false
    }

    /// C asks only for what an object that fits could need.
    fn alignment(&self, size: u64) -> u64 {
        if size >= 16 { 16 } else { 8 }
    }

    fn start(&self, setup: &Setup) -> Result<Box<dyn Heap>> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_read_timeout(Some(setup.time_limit.saturating_add(POLL_TIMEOUT)))?;
        let mut command = Command::new(std::env::current_exe().context("cannot tell where this command is")?);
        // From its own directory, a library can be preloaded whatever that is called.
        let library = match (self.library.parent(), self.library.file_name()) {
            (Some(directory), Some(name)) if self.library.is_absolute() => {
                command.current_dir(directory);
                Path::new(".").join(name)
            }
            _ => self.library.clone(),
        };
        command.arg(WORKER_COMMAND).arg(&library).env("LD_PRELOAD", &library).env(VARIABLE, "mode=fast");
        command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null());
        let is_checked = setup.pass == Pass::Checked;
        // SAFETY: these calls are safe between `fork` and `exec`.
        unsafe {
            command.pre_exec(move || {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                // With huge pages, the resident size would depend on the machine's settings and luck.
                if is_checked {
                    libc::prctl(libc::PR_SET_THP_DISABLE, 1usize, 0usize, 0usize, 0usize);
                }
                Ok(())
            });
        }
        let config =
            Config { is_checked: is_checked.into(), slots: setup.slots as u64, memory_limit: setup.memory_limit };
        (&socket).write_all(bytemuck::bytes_of(&config))?;
        let child = command.spawn().with_context(|| format!("cannot start a process for {}", self.name))?;
        Ok(Box::new(Worker { child, socket, is_checked }))
    }
}

struct Worker {
    child: Child,
    socket: UnixStream,
    is_checked: bool,
}

impl Worker {
    fn exchange(&mut self, requests: &[Request], wants_size: bool, served: &mut Served) -> io::Result<Reply> {
        let batch = Batch { requests: requests.len() as u64, wants_size: wants_size.into() };
        self.socket.write_all(bytemuck::bytes_of(&batch))?;
        self.socket.write_all(bytemuck::cast_slice(requests))?;
        let reply: Reply = receive(&self.socket)?;
        if self.is_checked {
            served.placements.resize(reply.meters.requests.min(batch.requests) as usize, Placement::default());
            self.socket.read_exact(bytemuck::cast_slice_mut(&mut served.placements))?;
        }
        Ok(reply)
    }
}

impl Heap for Worker {
    fn serve(&mut self, requests: &[Request], wants_size: bool, served: &mut Served) -> Result<()> {
        match self.exchange(requests, wants_size, served) {
            Ok(Reply { meters, fault }) => {
                ensure!(
                    meters.requests <= requests.len() as u64,
                    "it damaged the memory of the process that it ran in"
                );
                (served.meters, served.fault) = (meters, bytemuck::checked::try_cast(fault).ok());
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                served.placements.clear();
                served.is_stuck = true;
            }
            Err(_) => bail!("the process that it ran in ended with {}", self.child.wait()?),
        }
        Ok(())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
