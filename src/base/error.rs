//! The one error type. Every message names the cause and the remedy.

use std::fmt;

use lazaret_format::{DecodeError, NameError, Rejection, Unavailable, VerifyError, export::ExportError};
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong. Nothing is allowed after any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The rules do not permit it, or verification failed.
    Rejected,
    /// Wrong usage or unreadable input. Nothing was written.
    Input,
    /// The input is well formed and names nothing that exists.
    NotFound,
    /// No ledger, no space, or no answer from the source.
    Unavailable,
    /// Stored data does not match the signed head.
    Damaged,
    /// It has a format version that this release cannot read, so it is neither valid nor shown to be forged.
    NewerRelease,
}

/// A failure, with a message for the person who must act on it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    #[serde(rename = "error")]
    message: String,
    kind: ErrorKind,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rule: Option<String>,
    #[serde(skip)]
    is_shortage: bool,
}

impl Error {
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The name of the rule that was broken, if one was.
    pub fn rule(&self) -> Option<&str> {
        self.rule.as_deref()
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { message: message.to_string(), kind, rule: None, is_shortage: false }
    }

    pub(crate) fn input(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn rejected(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Rejected, message)
    }

    pub(crate) fn rule_broken(rule: &'static str, message: impl fmt::Display) -> Self {
        Rejection::Rule { rule, message: message.to_string() }.into()
    }

    pub(crate) fn bad_signature() -> Self {
        Self::rule_broken(
            "signature",
            "the statement's signature is wrong; it was changed after signing, so sign it again",
        )
    }

    pub(crate) fn unavailable(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    /// This process met a limit on threads, open files or memory.
    pub(crate) fn shortage(message: impl fmt::Display) -> Self {
        Self { is_shortage: true, ..Self::unavailable(message) }
    }

    pub(crate) fn is_shortage(&self) -> bool {
        self.is_shortage
    }

    pub(crate) fn damaged(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Damaged, message)
    }

    pub(crate) fn newer_release(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::NewerRelease, message)
    }

    /// Anyone can raise a version number, so the message must not read as a clean bill of health.
    fn unchecked(error: impl fmt::Display, checked: impl fmt::Display) -> Self {
        Self::newer_release(format!(
            "{error}. {checked}. A forged or damaged copy can look the same, so rely on none of it until a newer release has verified it"
        ))
    }

    /// An entry of a chain cannot be decoded.
    pub(crate) fn at_entry(index: u64, error: DecodeError) -> Self {
        Self::from(error).unless_newer(Self::rejected).within(format_args!("at entry {index}"))
    }

    /// Gives the failure another kind or other words, unless it only says that a newer release is needed.
    #[must_use]
    pub(crate) fn unless_newer(self, recast: impl FnOnce(Self) -> Self) -> Self {
        if self.kind == ErrorKind::NewerRelease { self } else { recast(self) }
    }

    /// Says where it happened.
    #[must_use]
    pub(crate) fn within(self, place: impl fmt::Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        let rule = rejection.rule().map(String::from);
        match rejection {
            Rejection::Unavailable(cause) => cause.into(),
            // These say that the input is malformed, whoever signs it and whatever the ledger holds.
            Rejection::Rule { rule: "name" | "size" | "reason" | "vocabulary", .. } => {
                Self { rule, ..Self::input(rejection) }
            }
            _ => Self { rule, ..Self::rejected(rejection) },
        }
    }
}

impl From<Unavailable> for Error {
    fn from(cause: Unavailable) -> Self {
        match cause {
            Unavailable::Damaged(message) => Self::damaged(message),
            absent => Self::unavailable(absent),
        }
    }
}

impl From<Error> for Unavailable {
    fn from(error: Error) -> Self {
        match error.kind {
            ErrorKind::Unavailable => Self::ReadFailed(error.message),
            _ => Self::Damaged(error.message),
        }
    }
}

impl From<NameError> for Error {
    fn from(error: NameError) -> Self {
        Self::input(error)
    }
}

impl From<DecodeError> for Error {
    fn from(error: DecodeError) -> Self {
        match error {
            DecodeError::Newer { .. } => Self::unchecked(error, "It was not checked"),
            _ => Self::input(error),
        }
    }
}

impl From<ExportError> for Error {
    fn from(error: ExportError) -> Self {
        match error {
            ExportError::Io(_) => Self::input(error),
            ExportError::Decode(DecodeError::Newer { what: "export" | "head", .. }) => {
                Self::unchecked(error, "Nothing was checked")
            }
            ExportError::Decode(newer @ DecodeError::Newer { .. }) => newer.into(),
            _ => Self::rejected(error),
        }
    }
}

impl From<VerifyError> for Error {
    fn from(error: VerifyError) -> Self {
        match &error {
            VerifyError::Unreadable { index: index @ 1.., .. } if error.needs_newer_release() => {
                Self::unchecked(
                    &error,
                    format_args!(
                        "The links, signatures and rules before entry {index} hold; that entry, those after it and the head were not checked"
                    ),
                )
            }
            _ if error.needs_newer_release() => Self::unchecked(error, "No signature or rule was checked"),
            VerifyError::Broken { rejection: Rejection::Unavailable(_), .. }
            | VerifyError::Unreadable { error: ExportError::Io(_), .. } => Self::unavailable(error),
            VerifyError::Broken { rejection, .. } | VerifyError::Head { rejection, .. } => {
                Self { rule: rejection.rule().map(String::from), ..Self::rejected(error) }
            }
            _ => Self::rejected(error),
        }
    }
}
