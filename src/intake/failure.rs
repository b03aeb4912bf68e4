//! Why a call failed, in terms that each protocol words in its own way.

use std::fmt;

use axum::http::StatusCode;

use crate::{
    Error, ErrorKind,
    protocol::status::{BadRequest, status_of},
};

pub(crate) type Answer<T> = Result<T, Failure>;

#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub status: StatusCode,
    pub message: String,
    pub cause: Cause,
}

/// What a protocol's clients may look for, besides the status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Other,
    /// The body is not JSON.
    Syntax,
    /// A part of the request, and a field in it, is not valid.
    Field(&'static str, &'static str),
    /// The token lacks a role.
    TokenRole,
    AlreadyDecided,
    HasPendingFacts,
    /// The request asks about the past.
    TimeTravel,
}

impl Failure {
    pub fn new(status: StatusCode, message: impl fmt::Display) -> Self {
        Self { status, message: message.to_string(), cause: Cause::Other }
    }

    #[must_use]
    pub fn because(self, cause: Cause) -> Self {
        Self { cause, ..self }
    }

    pub fn malformed(message: impl fmt::Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn forbidden(message: impl fmt::Display) -> Self {
        Self::new(StatusCode::FORBIDDEN, message)
    }

    pub fn not_found(message: impl fmt::Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    pub fn conflict(message: impl fmt::Display) -> Self {
        Self::new(StatusCode::CONFLICT, message)
    }

    pub fn unprocessable(message: impl fmt::Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, message)
    }

    /// A field of the body is not valid.
    pub fn invalid(field: &'static str, problem: impl fmt::Display) -> Self {
        Self::unprocessable(format!("{field}: {problem}")).because(Cause::Field("body", field))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error.rule() {
            // The rules decide a race between moderators.
            Some("already-lifted" | "rejection-final") => {
                Self::conflict(error).because(Cause::AlreadyDecided)
            }
            Some("approval-outdated") => Self::conflict(error),
            Some("own-submission") => Self::forbidden(error),
            _ => Self::new(status_of(&error), error),
        }
    }
}

impl From<BadRequest> for Failure {
    fn from(BadRequest(status, error): BadRequest) -> Self {
        Self::new(status, error)
    }
}

/// The kind of error that an intake route means by a status.
pub(crate) fn kind_of(status: StatusCode) -> ErrorKind {
    match status.as_u16() {
        401 | 403 | 409 => ErrorKind::Rejected,
        404 => ErrorKind::NotFound,
        400..500 => ErrorKind::Input,
        _ => ErrorKind::Unavailable,
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::new(kind_of(failure.status), failure.message)
    }
}
