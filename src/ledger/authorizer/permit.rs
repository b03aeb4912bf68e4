//! The proof that a request was allowed.

use lazaret_format::{Hash, Request};

use crate::env::clock::Deadline;

/// Permission to carry out one request, under one head, until that head expires.
///
/// Only an [`Authorizer`](crate::Authorizer) makes one. It cannot be built by hand:
///
/// ```compile_fail,E0451
/// fn forge(request: lazaret::format::Request, ledger: lazaret::format::Hash) -> lazaret::Permit {
///     lazaret::Permit { request, ledger, size: 1, expires: unreachable!() }
/// }
/// ```
///
/// nor through its constructor:
///
/// ```compile_fail,E0624
/// fn forge(request: lazaret::format::Request, ledger: lazaret::format::Hash) -> lazaret::Permit {
///     lazaret::Permit::new(request, ledger, 1, unreachable!())
/// }
/// ```
///
/// nor from data:
///
/// ```compile_fail,E0277
/// let permit: lazaret::Permit = serde_json::from_str("{}").unwrap();
/// ```
#[derive(Clone, Debug)]
#[must_use = "an action needs its permit"]
pub struct Permit {
    request: Request,
    ledger: Hash,
    size: u64,
    expires: Deadline,
}

impl Permit {
    pub(crate) fn new(request: Request, ledger: Hash, size: u64, expires: Deadline) -> Self {
        Self { request, ledger, size, expires }
    }

    /// The same permit, ending no later than `other`.
    pub(crate) fn limited_by(self, other: Self) -> Self {
        Self { expires: self.expires.earlier(other.expires), ..self }
    }

    /// What it permits.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// The id of the ledger that granted it; of several, the first.
    pub fn ledger(&self) -> Hash {
        self.ledger
    }

    /// The size of the head that it was granted under.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// How much longer its head stays fresh.
    pub fn remaining(&self) -> std::time::Duration {
        self.expires.remaining()
    }

    /// Whether it is for `request`, and its head is still fresh. Ask just before acting.
    pub fn allows(&self, request: &Request) -> bool {
        self.request == *request && !self.expires.has_passed()
    }
}
