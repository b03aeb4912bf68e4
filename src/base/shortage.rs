//! Limits on threads, open files and memory. Meeting one says nothing against what is stored, so it must
//! never pass for damage: a rebuild that could not open every file would work from less than there is.

use std::{
    any::Any,
    io,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use parking_lot::{Mutex, RwLock};

use crate::{Error, Result};

const MORE_THREADS: &str =
    "raise the limit on threads (`ulimit -u`, systemd's TasksMax or the container's), and try again";
const MORE_FILES: &str =
    "raise the limit on open files (`ulimit -n`, or systemd's LimitNOFILE), and try again";
const MORE_MEMORY: &str = "free some memory or raise its limit, and try again";
/// By the system's error numbers: ENOMEM, ENFILE and EMFILE.
const REMEDIES: [(i32, &str); 3] = [(12, MORE_MEMORY), (23, MORE_FILES), (24, MORE_FILES)];
/// It means a limit only when a thread is started. A lock that is taken gives it too.
const EAGAIN: i32 = if cfg!(target_os = "linux") { 11 } else { 35 };

/// sled's seven and its flusher, the writer and the mirror.
const LEDGER_THREADS: usize = 10;

/// The limit that last made a thread other than the main one panic.
static LAST_PANIC: Mutex<Option<Error>> = Mutex::new(None);

/// What to do about `error`, if a limit caused it.
pub(crate) fn remedy(error: &io::Error) -> Option<&'static str> {
    // An error that another crate has wrapped, as for a temporary file, keeps its number only as text.
    let has = |code| error.raw_os_error().map_or_else(|| names(&error.to_string(), code), |own| own == code);
    let found = REMEDIES.iter().find(|(code, _)| has(*code));
    found.map(|(_, remedy)| *remedy)
}

/// The same, for an error of reqwest's. Building a client starts a thread, and sending a request does not.
#[cfg(feature = "client")]
pub(crate) fn remedy_for_request(error: &dyn std::error::Error) -> Option<&'static str> {
    let mut causes = std::iter::successors(error.source(), |cause| cause.source());
    let cause: &io::Error = causes.find_map(|cause| cause.downcast_ref())?;
    let is_building = error.to_string().starts_with("builder error");
    remedy(cause).or((is_building && cause.raw_os_error() == Some(EAGAIN)).then_some(MORE_THREADS))
}

/// A thread could not be started.
pub(crate) fn of_threads(error: &io::Error) -> Error {
    Error::shortage(format!("cannot start a thread: {error}; {}", remedy(error).unwrap_or(MORE_THREADS)))
}

/// Other crates keep only the text of the system's error, in one of its two forms.
fn names(message: &str, code: i32) -> bool {
    message.contains(&format!("(os error {code})")) || message.contains(&format!("Os {{ code: {code},"))
}

/// The limit that another crate's error names.
pub(crate) fn named_in(message: &str) -> Option<Error> {
    let (code, remedy) = REMEDIES.into_iter().find(|(code, _)| names(message, *code))?;
    Some(Error::shortage(format!("{}; {remedy}", io::Error::from_raw_os_error(code))))
}

/// The limit behind a panic. sled, rayon and tokio all panic when they cannot start a thread.
pub(crate) fn behind_panic(payload: &(dyn Any + Send)) -> Option<Error> {
    // reqwest's own thread panics with the cause, and then its caller with only these words.
    if payload.downcast_ref::<&str>() == Some(&"event loop thread panicked") {
        return LAST_PANIC.lock().clone();
    }
    let message = payload.downcast_ref::<String>()?;
    named_in(message)
        .or_else(|| names(message, EAGAIN).then(|| of_threads(&io::Error::from_raw_os_error(EAGAIN))))
}

/// Runs `work`, and turns a panic that a limit caused into an error.
#[cfg(feature = "cli")]
pub(crate) fn catch<T>(work: impl FnOnce() -> T) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work))
        .map_err(|panic| behind_panic(&*panic).unwrap_or_else(|| std::panic::resume_unwind(panic)))
}

/// Keeps those panics from printing a backtrace, since whoever catches one reports the limit.
#[cfg(feature = "cli")]
pub(crate) fn quieten_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| match behind_panic(panic.payload()) {
        Some(_) if std::thread::current().name() == Some("main") => {}
        Some(shortage) => {
            tracing::error!("{shortage}");
            *LAST_PANIC.lock() = Some(shortage);
        }
        None => usual(panic),
    }));
}

/// For reading one of several copies: `None` if this one is of no use, and an error if a limit hides it.
pub(crate) fn unless_lost<T>(read: io::Result<T>, path: &Path) -> Result<Option<T>> {
    match read {
        Ok(value) => Ok(Some(value)),
        Err(error) if remedy(&error).is_some() => Err(Error::storage(path, &error)),
        Err(error) => {
            tracing::debug!("cannot read {}: {error}", path.display());
            Ok(None)
        }
    }
}

/// A file of the store could not be read. That is damage, unless a limit caused it.
pub(crate) fn unless_damage(path: &Path, error: &io::Error) -> Error {
    match remedy(error) {
        Some(_) => Error::storage(path, error),
        None => Error::damaged(format!("{} cannot be read: {error}", path.display())),
    }
}

/// Fails unless the threads of a first ledger can be started. Without any, sled would wait for ever.
pub(crate) fn require_ledger_threads() -> Result<()> {
    static HAS_PASSED: AtomicBool = AtomicBool::new(false);
    if HAS_PASSED.load(Ordering::Relaxed) {
        return Ok(());
    }
    require_threads(LEDGER_THREADS).inspect(|()| HAS_PASSED.store(true, Ordering::Relaxed))
}

/// Fails unless `count` more threads can run at once.
pub(crate) fn require_threads(count: usize) -> Result<()> {
    let gate = RwLock::new(());
    std::thread::scope(|scope| {
        let closed = gate.write();
        let start = |_| std::thread::Builder::new().spawn_scoped(scope, || drop(gate.read()));
        let started: io::Result<Vec<_>> = (0..count).map(start).collect();
        drop(closed);
        // Only a joined thread has given its place back.
        started.map(|threads| threads.into_iter().for_each(|thread| drop(thread.join())))
    })
    .map_err(|error| of_threads(&error))
}

/// Starts the threads that check signatures. rayon tries only once, so a server must not leave it for later.
#[cfg(feature = "cli")]
pub(crate) fn start_workers() -> Result<()> {
    let Err(failure) = rayon::ThreadPoolBuilder::new().build_global() else { return Ok(()) };
    // With no cause, they are running already.
    std::error::Error::source(&failure)
        .and_then(|cause| cause.downcast_ref())
        .map_or(Ok(()), |cause| Err(of_threads(cause)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_lock_that_is_taken_is_no_shortage() {
        let folder = tempfile::tempdir().unwrap();
        let _holder = sled::open(folder.path()).unwrap();
        let taken = sled::open(folder.path()).unwrap_err().to_string();
        assert!(super::names(&taken, super::EAGAIN), "{taken}");
        assert_eq!(super::named_in(&taken), None);
    }
}
