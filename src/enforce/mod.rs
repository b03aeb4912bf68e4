//! Enforcement points. Each names what is asked for, gets a [`Permit`](crate::Permit), and acts.
//! None has rules of its own.

pub(crate) mod admission;
pub(crate) mod dns;
mod explain;
pub(crate) mod gate;
#[cfg(feature = "cli")]
pub(crate) mod host_guard;
pub(crate) mod hosts;
pub(crate) mod layout;
pub(crate) mod notes;
pub(crate) mod proxy;
pub(crate) mod run;
pub(crate) mod unpack;

use crate::{Error, Result};

/// For the name of a gate, a proxy or an admission point.
fn check_route_name(name: &str) -> Result<()> {
    if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        return Err(Error::input("its name is part of a path; use only letters, digits, - and _"));
    }
    Ok(())
}
