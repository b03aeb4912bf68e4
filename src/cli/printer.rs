//! Writes a command's output on a thread of its own, in order. So a command never waits for a reader,
//! such as a pager, while it holds a ledger that others need.

use std::{
    io::{self, Write},
    sync::{
        OnceLock,
        atomic::{AtomicUsize, Ordering},
        mpsc,
    },
};

use parking_lot::Mutex;

use crate::{base::text::visible, env::owner};

const BYTES_BEHIND_MAX: usize = 1 << 20;

enum Job {
    Stdout(String),
    Stderr(String),
    /// Is dropped once everything before it is written.
    Wait(mpsc::Sender<()>),
}

/// Output that stdout did not take.
pub(super) struct Unprinted {
    pub cause: String,
    pub text: String,
}

/// Holds `None` if the thread could not be started.
static QUEUE: OnceLock<Option<mpsc::Sender<Job>>> = OnceLock::new();
static UNPRINTED: Mutex<Option<Unprinted>> = Mutex::new(None);
/// How much waits for stderr.
static BYTES_BEHIND: AtomicUsize = AtomicUsize::new(0);
static LEFT_OUT: AtomicUsize = AtomicUsize::new(0);

pub(super) fn to_stdout(text: String) {
    add(Job::Stdout(with_typed_path(text)));
}

pub(super) fn to_stderr(text: String) {
    let text = with_typed_path(text);
    BYTES_BEHIND.fetch_add(text.len(), Ordering::Relaxed);
    add(Job::Stderr(text));
}

/// Leaves the line out while the reader is far behind, and says later how many were.
pub(super) fn to_stderr_unless_behind(line: String) {
    if BYTES_BEHIND.load(Ordering::Relaxed) > BYTES_BEHIND_MAX {
        LEFT_OUT.fetch_add(1, Ordering::Relaxed);
        return;
    }
    if let count @ 1.. = LEFT_OUT.swap(0, Ordering::Relaxed) {
        to_stderr(format!("warning: {count} lines of this log are left out, since it was not being read\n"));
    }
    to_stderr(line);
}

pub(super) fn with_typed_path(text: String) -> String {
    owner::with_typed_path(text, |path| visible(path).into())
}

/// Waits until everything is written. Let go of the ledger first.
pub(super) fn wait() {
    if QUEUE.get().is_some() {
        let (sender, dropped) = mpsc::channel();
        add(Job::Wait(sender));
        dropped.iter().for_each(drop);
    }
}

pub(super) fn has_failed() -> bool {
    UNPRINTED.lock().is_some()
}

/// Waits, and hands what stdout did not take to the caller that deals with it.
pub(super) fn take_unprinted() -> Option<Unprinted> {
    wait();
    UNPRINTED.lock().take()
}

fn add(job: Job) {
    let start = || {
        let (queue, jobs) = mpsc::channel();
        let thread = std::thread::Builder::new().name("printer".into());
        thread.spawn(move || jobs.into_iter().for_each(write)).ok().map(|_| queue)
    };
    match QUEUE.get_or_init(start) {
        Some(queue) => queue.send(job).unwrap_or_else(|mpsc::SendError(job)| write(job)),
        None => write(job),
    }
}

fn write(job: Job) {
    match job {
        Job::Stdout(text) => {
            let mut out = io::stdout().lock();
            match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
                // A reader that has gone away wants no more.
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                    let first = || Unprinted { cause: error.to_string(), text: String::new() };
                    UNPRINTED.lock().get_or_insert_with(first).text.push_str(&text);
                }
                _ => {}
            }
        }
        Job::Stderr(text) => {
            // There is nowhere left to report this failure.
            io::stderr().write_all(text.as_bytes()).ok();
            BYTES_BEHIND.fetch_sub(text.len(), Ordering::Relaxed);
        }
        Job::Wait(sender) => drop(sender),
    }
}
