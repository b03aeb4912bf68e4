//! The story with the kernel in it: a held file is refused although nobody asks the ledger.

use std::{
    fs,
    io::{BufRead, BufReader},
    os::unix::fs::MetadataExt,
    path::Path,
    process::{Child, Stdio},
};

use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use super::{Stage, found_ledger};
use crate::{Error, Result, base::at_path::AtPath, enforce::host_guard::Listener};

pub(super) fn check_possible() -> Result<()> {
    Listener::new(true).map(drop)
}

/// Stops the guard when dropped.
struct Guarding(Child);

impl Drop for Guarding {
    fn drop(&mut self) {
        let stopped = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM).map_err(std::io::Error::from);
        if let Err(error) = stopped.and_then(|()| self.0.wait()) {
            tracing::warn!("the demo's guard, process {}, may still run: {error}", self.0.id());
        }
    }
}

/// Only this thread and its children see the mount, and it goes with them.
fn mount_scratch(folder: &Path) -> Result<()> {
    let scratch = folder.join("scratch");
    fs::create_dir(&scratch).storing(&scratch)?;
    let none = None::<&str>;
    unshare(CloneFlags::CLONE_NEWNS)
        .and_then(|()| mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none))
        .and_then(|()| {
            mount(Some("lazaret-demo"), &scratch, Some("tmpfs"), MsFlags::empty(), Some("size=64m"))
        })
        .map_err(|error| {
            Error::unavailable(format!(
                "the demo cannot mount a scratch file system: {error}; run it as root"
            ))
        })?;
    let device = |path: &Path| path.metadata().storing(path).map(|found| found.dev());
    if [device(folder)?, device("/".as_ref())?].contains(&device(&scratch)?) {
        return Err(Error::unavailable(
            "the scratch folder is no file system of its own, so the demo does not guard it",
        ));
    }
    Ok(())
}

fn start_guard(stage: &Stage) -> Result<Guarding> {
    stage.say("\n$ lazaret guard --mount scratch &")?;
    let mut command = stage.prepare(&stage.binary);
    let log = stage.folder.join("guard.log");
    command
        .args(["guard", "--mount", "scratch"])
        .stdout(Stdio::piped())
        .stderr(fs::File::create(&log).storing(&log)?);
    let mut guard = Guarding(command.spawn().storing(&stage.binary)?);
    let mut line = String::new();
    guard
        .0
        .stdout
        .take()
        .map(|out| BufReader::new(out).read_line(&mut line))
        .transpose()
        .storing(&stage.binary)?;
    if line.is_empty() {
        return Err(Error::unavailable(format!(
            "the guard did not start: {}",
            fs::read_to_string(&log).storing(&log)?.trim()
        )));
    }
    stage.say(&line).map(|()| guard)
}

/// Returns the ledger's id.
pub(super) fn tell(stage: &Stage, program: &Path) -> Result<String> {
    let shell =
        |expected, line: &str| stage.show(expected, line, stage.prepare("sh".as_ref()).args(["-c", line]));
    mount_scratch(&stage.folder)?;
    let id = found_ledger(stage)?;

    stage.chapter("A guard watches a scratch file system, which holds a program and a copy of it")?;
    // Some systems' tools are one program that goes by the name that it is started under.
    let tool = format!("scratch/{}", program.file_name().unwrap_or_default().display());
    let copy = tool.replace("scratch/", "scratch/copy/");
    fs::create_dir(stage.folder.join("scratch/copy")).storing(&stage.folder)?;
    for name in [&tool, &copy] {
        fs::copy(program, stage.folder.join(name)).reading(program)?;
    }
    let guard = start_guard(stage)?;
    shell(0, &tool)?;

    stage.chapter("Once it is quarantined, the kernel refuses it. Nobody has to ask the ledger")?;
    stage.command(0, &["--key", "security", "issue", &tool, "--reason", "seen calling an unknown host"])?;
    shell(126, &tool)?;
    stage.command(0, &["why"])?;
    shell(126, &copy)?;
    stage.command(0, &["refusals"])?;

    stage.chapter("Two authorities release it")?;
    stage.command(0, &["--key", "security", "approve", &tool])?;
    stage.command(0, &["--key", "platform", "approve", &tool])?;
    stage.command(0, &["--key", "platform", "release", &tool])?;
    shell(0, &tool)?;

    stage.chapter("The guard's start and its stop are on the chain too")?;
    drop(guard);
    stage.command(0, &["hosts"])?;
    stage.command(0, &["export", "--out", "chain.lazaret"])?;
    stage.command(0, &["verify", "chain.lazaret", "--trust", &id])?;
    Ok(id)
}
