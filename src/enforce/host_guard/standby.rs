//! A second process that holds the listener and does nothing else, until the guard dies and it becomes the guard.
//!
//! Opens wait for it meanwhile, where they would pass if nobody held the listener. It is started ahead of need,
//! because starting a program on a guarded host takes a guard that answers.

use std::{
    io::{self, Read, Write},
    os::{
        fd::{AsFd, OwnedFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command},
    sync::Arc,
    time::{Duration, Instant},
};

use nix::{
    libc,
    sys::{
        prctl,
        signal::{Signal, kill},
    },
    unistd::{Pid, alarm, dup2_stdout, getppid},
};
use parking_lot::Mutex;
use socket2::SockRef;

use super::{Plan, kernel::Listener, process::Process};
use crate::{Error, Result, enforce::hosts::After, env::Stop};

/// Holds the guard's process id and its plan, as JSON.
const VARIABLE: &str = "LAZARET_GUARD_STANDBY";

const READY: u8 = b'r';
const ALIVE: u8 = b'.';
const TAKE_OVER: u8 = b't';

const START_PATIENCE_SECONDS: u32 = 15;
const LOOK_INTERVAL: Duration = Duration::from_millis(20);
const RESTART_PAUSE: Duration = Duration::from_secs(1);
/// A guard that is silent for this long may miss the end of its passes, so the standby drops them.
const SILENCE: Duration = Duration::from_millis(500);
/// After this many silences in a row, the standby kills it.
const SILENCES_MAX: u32 = 20;

/// The guard's side.
#[derive(Default)]
pub(super) struct Standby {
    /// Set while a standby is ready.
    line: Mutex<Option<(Arc<UnixStream>, Pid)>>,
    failure: Mutex<Option<Error>>,
    has_taken_over: Mutex<bool>,
    stop: Stop,
}

impl Standby {
    /// Keeps one ready, until it is [dismissed](Self::dismiss) or takes over.
    pub fn keep(&self, listener: &Listener, plan: &Plan) {
        while !self.stop.is_raised() {
            let started = Instant::now();
            let ended = self.start(listener, plan).and_then(|child| self.outlive(child));
            *self.line.lock() = None;
            // A signal to the whole group ends the standby just before the guard.
            if self.stop.wait(LOOK_INTERVAL) {
                return;
            }
            let cause = ended.unwrap_or_else(|error| error.to_string());
            let failure = Error::unavailable(format!(
                "the guard's standby is gone ({cause}); until another has started, a crash would leave the host unguarded"
            ));
            tracing::warn!("{failure}");
            *self.failure.lock() = Some(failure);
            self.stop.wait(RESTART_PAUSE.saturating_sub(started.elapsed()));
        }
    }

    fn start(&self, listener: &Listener, plan: &Plan) -> io::Result<Child> {
        let (mut line, theirs) = UnixStream::pair()?;
        let mut arguments = std::env::args_os();
        let mut command = Command::new(Process::this().path("exe"));
        command.arg0(arguments.next().unwrap_or_default()).args(arguments);
        command
            .env(VARIABLE, serde_json::to_string(&(std::process::id(), plan))?)
            .env_remove("NOTIFY_SOCKET");
        command.stdin(OwnedFd::from(theirs)).stdout(listener.as_fd().try_clone_to_owned()?);
        // Were the guard to die now, the child would hold the listener and wait for ever for leave to start.
        let limit_time = || {
            alarm::set(START_PATIENCE_SECONDS);
            Ok(())
        };
        #[expect(unsafe_code, reason = "nothing else can act in a child before its program starts")]
        // SAFETY: `alarm` is safe to call between fork and exec.
        let mut child = unsafe { command.pre_exec(limit_time) }.spawn()?;
        drop(command);
        // If it is not ready in time, the alarm ends it, and with it this read.
        if line.read_exact(&mut [0]).is_ok() {
            *self.line.lock() = Some((line.into(), Pid::from_raw(child.id() as i32)));
        } else {
            child.kill()?;
        }
        Ok(child)
    }

    /// Says how it ended.
    fn outlive(&self, mut child: Child) -> io::Result<String> {
        while !self.stop.wait(LOOK_INTERVAL) {
            let mut line = self.line.lock();
            if let Some(status) = child.try_wait()? {
                // Its id is free for another process now.
                *line = None;
                return Ok(status.to_string());
            }
        }
        if !*self.has_taken_over.lock() {
            *self.line.lock() = None;
            child.kill().and_then(|()| child.wait())?;
        }
        Ok("dismissed".into())
    }

    pub fn wait_until_ready(&self) -> Result<()> {
        *self.failure.lock() = None;
        while self.line.lock().is_none() {
            self.failure.lock().take().map_or(Ok(()), Err)?;
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }

    /// Never waits.
    pub fn show_life(&self) {
        let Some((line, standby)) = &*self.line.lock() else { return };
        let sent = SockRef::from(&**line).send_with_flags(&[ALIVE], libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL);
        if sent.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            // One that has stopped reading would hold the listener and never answer. It fails only if that has ended.
            kill(*standby, Signal::SIGKILL).ok();
        }
    }

    /// Makes the standby the guard. This process must have stopped reading events.
    /// The end of the line that it returns tells the successor that the ledger is free.
    pub fn hand_over(&self) -> Result<Arc<UnixStream>> {
        let failed = |cause: &dyn std::fmt::Display| {
            Error::unavailable(format!(
                "the standby did not take over ({cause}), so the host is unguarded; start the guard again"
            ))
        };
        let line =
            self.line.lock().as_ref().map(|(line, _)| line.clone()).ok_or_else(|| failed(&"it is gone"))?;
        (&*line)
            .write_all(&[TAKE_OVER])
            .and_then(|()| (&*line).read_exact(&mut [0]))
            .map_err(|error| failed(&error))?;
        *self.has_taken_over.lock() = true;
        Ok(line)
    }

    pub fn dismiss(&self) {
        self.stop.raise();
    }
}

/// The standby's side.
pub(crate) struct Heir {
    line: UnixStream,
    guard: Pid,
}

impl Heir {
    /// What this process was handed, if a guard started it.
    pub fn of_this_process() -> Result<Option<(Self, Listener, Plan)>> {
        let Some(text) = std::env::var_os(VARIABLE) else { return Ok(None) };
        let inherit = || -> io::Result<_> {
            let (guard, plan): (i32, Plan) = serde_json::from_slice(text.as_encoded_bytes())?;
            let line = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
            let listener = io::stdout().as_fd().try_clone_to_owned()?;
            dup2_stdout(io::stderr())?;
            // It was started through /proc, and would otherwise be listed as `exe`.
            prctl::set_name(c"lazaret")?;
            Ok((Self { line, guard: Pid::from_raw(guard) }, listener, plan))
        };
        let (heir, listener, plan) = inherit()
            .map_err(|error| Error::input(format!("{VARIABLE} is not from a guard ({error}); unset it")))?;
        Ok(Some((heir, Listener::adopt(listener, plan.is_audit)?, plan)))
    }

    /// Returns once this process is to be the guard. From then on it must open no file until it reads events.
    pub fn wait(&self, listener: &Listener) -> Result<After> {
        let broken = |error| Error::unavailable(format!("the standby cannot watch the guard: {error}"));
        self.line.set_read_timeout(Some(SILENCE)).map_err(broken)?;
        alarm::cancel();
        // If the guard has died already, the first read shows that.
        (&self.line).write_all(&[READY]).ok();
        let (mut said, mut silences) = ([0; 64], 0);
        loop {
            match (&self.line).read(&mut said) {
                Ok(length) if said[..length].contains(&TAKE_OVER) => return Ok(After::Restart),
                Ok(1..) => silences = 0,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    listener.drop_passes().map_err(|error| broken(error.into()))?;
                    silences += 1;
                    // A thread that hangs on a disk keeps a killed process's line open.
                    if silences > SILENCES_MAX + 1 {
                        return Ok(After::Crash);
                    }
                    if silences == SILENCES_MAX && getppid() == self.guard {
                        kill(self.guard, Signal::SIGKILL).map_err(|error| broken(error.into()))?;
                    }
                }
                Ok(0) | Err(_) => return Ok(After::Crash),
            }
        }
    }

    pub(super) fn predecessor(&self) -> Process {
        Process(self.guard.as_raw())
    }

    /// Tells a guard that handed over that this process reads events now, and waits until it has closed the ledger.
    pub(super) fn see_off(self) {
        // One that is gone needs no telling.
        (&self.line).write_all(&[READY]).ok();
        while getppid() == self.guard && !matches!((&self.line).read(&mut [0; 64]), Ok(0)) {}
    }
}
