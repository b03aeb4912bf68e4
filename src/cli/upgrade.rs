//! Asking for format 2, and saying what that changes.

use lazaret_format::{Format, Policy};

use crate::{
    Error, Result,
    base::text::joined,
    client::source::Source,
    protocol::bodies::{FollowerSeen, FollowersSeen},
};

pub(super) fn parse_format(number: &str) -> Result<Format, &'static str> {
    match number.trim() {
        "1" => Ok(Format::One),
        "2" => Ok(Format::Two),
        _ => Err("this release knows the formats 1 and 2"),
    }
}

/// A policy file can carry the marker, and then it must not upgrade a ledger unasked.
pub(super) fn refuse_unasked(policy: &Policy, format: Format) -> Result<()> {
    if Format::asked_for_by(policy) > format {
        return Err(Error::input(format!(
            "the evidence kind {} would move the ledger to format 2; remove it, or pass --format 2",
            Format::UPGRADE_MARKER
        )));
    }
    Ok(())
}

/// Which of the followers that the server has seen would stop at the upgrade.
pub(super) fn readiness(source: &Source) -> String {
    let Some(server) = source.server() else {
        return "Followers: not known, since no server is running. Upgrade each one first.".into();
    };
    match server.get::<FollowersSeen>("/api/v1/followers", &()) {
        Ok(seen) => {
            let is_behind = |follower: &&FollowerSeen| follower.newest_version != Format::Two.version();
            let behind: Vec<_> =
                seen.followers.iter().filter(is_behind).map(|follower| &follower.name).collect();
            match (behind.is_empty(), seen.followers.len()) {
                (_, 0) => "Followers: this server has seen none since it started.".into(),
                (true, count) => {
                    format!("Followers: all that this server has seen can read it ({count}, by token).")
                }
                (false, _) => format!(
                    "Followers that CANNOT read it yet, by token: {}. Upgrade them first.",
                    joined(behind)
                ),
            }
        }
        Err(error) => format!("Followers: not known ({error}). Upgrade each one first."),
    }
}
