//! The HTTP status that goes with an error.

use reqwest::StatusCode;

use crate::{Error, ErrorKind};

pub(crate) fn status_of(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::Input => StatusCode::BAD_REQUEST,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::Rejected => StatusCode::UNPROCESSABLE_ENTITY,
        ErrorKind::Unavailable | ErrorKind::Damaged | ErrorKind::NewerRelease => {
            StatusCode::SERVICE_UNAVAILABLE
        }
    }
}

/// A request that is turned away, with the status to answer.
pub(crate) struct BadRequest(pub StatusCode, pub Error);

impl From<Error> for BadRequest {
    fn from(error: Error) -> Self {
        Self(status_of(&error), error)
    }
}

impl BadRequest {
    /// For bytes that the caller sent. Those of a newer version are still the caller's to change, so they are no 503.
    pub fn of_input(error: impl Into<Error>) -> Self {
        let error = error.into();
        if error.kind() == ErrorKind::NewerRelease {
            Self(StatusCode::BAD_REQUEST, error)
        } else {
            error.into()
        }
    }
}
