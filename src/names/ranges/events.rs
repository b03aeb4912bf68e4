//! The events of one OSV range: `introduced`, `fixed`, `last_affected` and `limit`.

use super::{
    Registry,
    bounds::{Bound, ascending},
    set::{MARKS_MAX, VersionSet, too_many_bounds},
};
use crate::{Error, Result};

/// Whether no release comes before this version. Feeds write that as `0`, `0.0.0` or `0.0.0-0`.
pub(crate) fn is_lowest(version: &str) -> bool {
    let version = version.strip_prefix('v').unwrap_or(version);
    version.strip_suffix("-0").unwrap_or(version).split('.').all(|number| number == "0")
}

pub(super) fn read(registry: Registry, events: &[(&str, &str)]) -> Result<VersionSet> {
    if events.len() > MARKS_MAX {
        return Err(too_many_bounds());
    }
    let mut limit: Option<VersionSet> = None;
    let mut bounds = Vec::new();
    for (event, version) in events {
        match *event {
            "introduced" if is_lowest(version) => bounds.push(Bound::LOWEST),
            "introduced" => bounds.push(Bound::read(registry, ">=", version)?),
            "fixed" => bounds.push(Bound::read(registry, "<", version)?),
            "last_affected" => bounds.push(Bound::read(registry, "<=", version)?),
            "limit" => {
                limit = Some(registry.comparison("<", version)?.union(&limit.unwrap_or(VersionSet::NONE)));
            }
            other => return Err(Error::input(format!("{other:?} is no event of an OSV range"))),
        }
    }
    // Intervals that are written in pairs may overlap, and sorting would then cut one short.
    let is_interval = |pair: &[Bound]| match pair {
        [begin, end] => begin.is_lower() && !end.is_lower() && begin.compare(end).is_le(),
        _ => pair.iter().all(Bound::is_lower),
    };
    let bounds = if bounds.chunks(2).all(is_interval) { bounds } else { ascending(bounds) };
    if bounds.first().is_some_and(|first| !first.is_lower()) {
        return Err(Error::input("it ends before it begins"));
    }
    Ok(Bound::intervals(&bounds).intersection(&limit.unwrap_or(VersionSet::ALL)))
}
