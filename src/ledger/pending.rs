//! An answer that the writer has yet to give.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use crate::{Error, Result};

/// Either [`wait`](Self::wait) for it, or `.await` it. The work goes ahead even if this is dropped.
#[must_use = "nothing is known to be recorded until this resolves"]
pub struct Pending<T>(oneshot::AsyncReceiver<Result<T>>);

/// The other end of a [`Pending`].
pub(crate) struct Reply<T>(oneshot::Sender<Result<T>>);

impl<T> Pending<T> {
    pub(crate) fn new() -> (Reply<T>, Self) {
        let (sender, receiver) = oneshot::async_channel();
        (Reply(sender), Self(receiver))
    }

    pub(crate) fn ready(result: Result<T>) -> Self {
        let (reply, pending) = Self::new();
        reply.send(result);
        pending
    }

    /// Blocks until the answer comes.
    pub fn wait(self) -> Result<T> {
        pollster::block_on(self)
    }
}

impl<T> Future for Pending<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        let closed = |_| {
            Err(Error::unavailable(
                "the ledger closed before it answered; check whether the entry is there, and try again",
            ))
        };
        Pin::new(&mut self.0).poll(context).map(|received| received.unwrap_or_else(closed))
    }
}

impl<T> Reply<T> {
    pub fn send(self, result: Result<T>) {
        // The caller may have stopped waiting.
        self.0.send(result).ok();
    }
}
