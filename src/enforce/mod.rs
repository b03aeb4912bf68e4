//! Enforcement points. Each names what is asked for, gets a [`Permit`](crate::Permit), and acts.
//! None has rules of its own.

pub(crate) mod dns;
pub(crate) mod gate;
#[cfg(feature = "cli")]
pub(crate) mod host_guard;
pub(crate) mod hosts;
pub(crate) mod notes;
pub(crate) mod run;
pub(crate) mod unpack;
