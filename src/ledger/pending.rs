//! An answer that the writer has yet to give.

use std::{
    panic::AssertUnwindSafe,
    pin::Pin,
    sync::Weak,
    task::{Context, Poll},
};

use super::runner::Stepped;
use crate::{Error, Result};

/// Either [`wait`](Self::wait) for it, or `.await` it. The work goes ahead even if this is dropped.
#[must_use = "nothing is known to be recorded until this resolves"]
pub struct Pending<T> {
    answer: oneshot::AsyncReceiver<Result<T>>,
    /// Set if no thread runs the writer. Whoever waits then steps it, or would wait for ever.
    stepped: Option<AssertUnwindSafe<Weak<Stepped>>>,
}

/// The other end of a [`Pending`].
pub(crate) struct Reply<T>(oneshot::Sender<Result<T>>);

impl<T> Pending<T> {
    pub(crate) fn new() -> (Reply<T>, Self) {
        let (sender, receiver) = oneshot::async_channel();
        (Reply(sender), Self { answer: receiver, stepped: None })
    }

    pub(super) fn stepping(self, stepped: Option<Weak<Stepped>>) -> Self {
        Self { stepped: stepped.map(AssertUnwindSafe), ..self }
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
        loop {
            let polled = Pin::new(&mut self.answer).poll(context);
            match self.stepped.as_ref().and_then(|stepped| stepped.upgrade()) {
                Some(stepped) if polled.is_pending() => stepped.step(),
                _ => return polled.map(|received| received.unwrap_or_else(closed)),
            }
        }
    }
}

impl<T> Reply<T> {
    pub fn send(self, result: Result<T>) {
        // The caller may have stopped waiting.
        self.0.send(result).ok();
    }
}
