//! One budget for the bodies of all callers without a token, who could otherwise fill the memory together.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll, ready},
};

use axum::{
    body::{Body, Bytes, HttpBody},
    extract::Request,
    response::{IntoResponse, Response},
};
use hyper::body::{Frame, SizeHint};

use super::Server;
use crate::{Error, web::auth};

const BUDGET_BYTES: usize = 128 << 20;
/// Outside the budget, so that strangers who use it up cannot keep an authority from issuing.
const FREE_BYTES: usize = 64 << 10;

/// How much of the budget is in use.
#[derive(Default)]
pub(crate) struct Budget(AtomicUsize);

/// One request's part of the budget, given back when it has been answered.
pub(super) struct Charge {
    server: Arc<Server>,
    received: AtomicUsize,
    is_refused: AtomicBool,
}

impl Charge {
    /// Charges the body of `request` as it arrives, unless it is small or a token's holder sends it.
    pub fn impose(server: &Arc<Server>, request: &mut Request) -> Option<Arc<Self>> {
        let is_small = request.body().size_hint().upper().is_some_and(|bytes| bytes <= FREE_BYTES as u64);
        let has_token = || {
            auth::presented(request.headers()).any(|token| server.node.tokens().holder_of(token).is_some())
        };
        if is_small || has_token() {
            return None;
        }
        let charge = Arc::new(Self { server: server.clone(), received: 0.into(), is_refused: false.into() });
        let body = std::mem::take(request.body_mut());
        *request.body_mut() = Body::new(ChargedBody { body, charge: charge.clone() });
        Some(charge)
    }

    /// The answer in place of the route's, which saw only a body that was cut off.
    pub fn refusal(&self) -> Option<Response> {
        const BUSY: &str = "too many large bodies are arriving without a token; send one, or try again";
        self.is_refused.load(Relaxed).then(|| Error::unavailable(BUSY).into_response())
    }

    fn admits(&self, bytes: usize) -> bool {
        let before = self.received.load(Relaxed);
        let added = charged(before + bytes) - charged(before);
        let take = |used: usize| Some(used + added).filter(|used| *used <= BUDGET_BYTES);
        let is_admitted = self.server.budget.0.fetch_update(Relaxed, Relaxed, take).is_ok();
        if is_admitted {
            self.received.store(before + bytes, Relaxed);
        } else {
            self.is_refused.store(true, Relaxed);
        }
        is_admitted
    }
}

fn charged(received: usize) -> usize {
    received.saturating_sub(FREE_BYTES)
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.server.budget.0.fetch_sub(charged(*self.received.get_mut()), Relaxed);
    }
}

struct ChargedBody {
    body: Body,
    charge: Arc<Charge>,
}

impl HttpBody for ChargedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Poll::Ready(match ready!(Pin::new(&mut self.body).poll_frame(context)) {
            Some(Ok(frame)) if !self.charge.admits(frame.data_ref().map_or(0, Bytes::len)) => {
                Some(Err(axum::Error::new("the budget is used up")))
            }
            polled => polled,
        })
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
