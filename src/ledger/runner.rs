//! Who runs the writer and the copying into sled: two threads, or the ledger's caller, step by step.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, Weak, mpsc},
    thread::JoinHandle,
};

use parking_lot::Mutex;

use super::{mirroring::Mirroring, shared::Shared, writer::Writer};
use crate::{Error, Result, base::shortage};

/// Dropping it finishes the work that waits.
pub(super) struct Runner {
    shared: Arc<Shared>,
    writer: Option<JoinHandle<()>>,
    /// Dropping the sender stops the thread.
    mirror: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    stepped: Option<Arc<Stepped>>,
}

/// What the two threads would own.
pub(super) struct Stepped {
    shared: Arc<Shared>,
    parts: Mutex<(Writer, Mirroring)>,
}

impl Runner {
    pub fn start(shared: &Arc<Shared>, writer: Writer) -> Result<Self> {
        // If the second thread cannot be started, dropping this stops the first.
        let mut runner = Self { shared: shared.clone(), writer: None, mirror: None, stepped: None };
        if shared.options.is_stepped {
            let parts = Mutex::new((writer, Mirroring::default()));
            runner.stepped = Some(Arc::new(Stepped { shared: shared.clone(), parts }));
            return Ok(runner);
        }
        runner.writer = Some(spawn("writer", shared, |shared| {
            // Whatever stops the writer, nobody may wait on it or be permitted by its last view.
            if catch_unwind(AssertUnwindSafe(|| writer.run())).is_err() {
                shared.fail(Error::unavailable("the ledger's writer has failed; restart the process"));
            }
            shared.queue.abandon();
        })?);
        let (stop, stopped) = mpsc::channel();
        let mirror = spawn("mirror", shared, move |shared| Mirroring::default().run(shared, &stopped))?;
        runner.mirror = Some((stop, mirror));
        Ok(runner)
    }

    /// `None` if threads do the work.
    pub fn stepped(&self) -> Option<Weak<Stepped>> {
        self.stepped.as_ref().map(Arc::downgrade)
    }
}

impl Stepped {
    /// Makes one commit of what waits, and copies it into sled.
    pub fn step(&self) {
        let (writer, mirroring) = &mut *self.parts.lock();
        if writer.step().is_continue() {
            mirroring.step(&self.shared, false);
        }
    }
}

fn spawn(
    name: &str,
    shared: &Arc<Shared>,
    work: impl FnOnce(&Shared) + Send + 'static,
) -> Result<JoinHandle<()>> {
    let shared = shared.clone();
    std::thread::Builder::new()
        .name(name.into())
        .spawn(move || work(&shared))
        .map_err(|error| shortage::of_threads(&error))
}

impl Drop for Runner {
    fn drop(&mut self) {
        self.shared.queue.add(|work| work.is_closing = true);
        if let Some(stepped) = &self.stepped {
            let (writer, mirroring) = &mut *stepped.parts.lock();
            while writer.step().is_continue() {}
            mirroring.step(&self.shared, true);
        }
        // A thread that panicked has said so on standard error.
        self.writer.take().map(JoinHandle::join);
        if let Some((stop, mirror)) = self.mirror.take() {
            drop(stop);
            mirror.join().ok();
        }
    }
}
