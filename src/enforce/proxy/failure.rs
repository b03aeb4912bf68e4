//! Any answer of a proxy but the thing that was asked for.

use std::fmt::Display;

use axum::http::StatusCode;

use crate::Error;

pub(super) const DENIED: &str = "upstream-denied";

#[derive(Debug)]
pub(crate) struct Failure {
    pub status: StatusCode,
    /// A fixed word for programs.
    pub code: &'static str,
    pub message: String,
}

pub(super) type Outcome<T> = Result<T, Failure>;

impl Failure {
    pub fn new(status: StatusCode, code: &'static str, message: impl Display) -> Self {
        Self { status, code, message: message.to_string() }
    }

    pub fn not_found(message: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not-found", message)
    }

    pub(super) fn of_upstream(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, "upstream", message)
    }

    pub(super) fn malformed(problem: impl Display) -> Self {
        Self::of_upstream(format!(
            "the upstream's listing cannot be read, so none is served ({problem}); check the upstream"
        ))
    }

    /// Whether the upstream would not give it to the proxy.
    pub(super) fn is_denied(&self) -> bool {
        self.code == DENIED
    }

    pub(super) fn is_not_found(&self) -> bool {
        self.status == StatusCode::NOT_FOUND
    }
}

/// `None` for what the upstream does not have.
pub(super) fn if_found<T>(outcome: Outcome<T>) -> Outcome<Option<T>> {
    outcome.map(Some).or_else(|failure| if failure.is_not_found() { Ok(None) } else { Err(failure) })
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "undecided", error)
    }
}

/// Only a spool is written to or read from.
impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::FileTooLarge => Self::of_upstream(error),
            _ => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "spool",
                format!("the proxy cannot keep the answer meanwhile: {error}; try again, or check `spool`"),
            ),
        }
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        if error.is_io() { std::io::Error::from(error).into() } else { Self::malformed(error) }
    }
}
