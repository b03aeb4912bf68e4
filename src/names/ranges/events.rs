//! The events of one OSV range: `introduced`, `fixed`, `last_affected` and `limit`.

use super::{
    Registry,
    set::{MARKS_MAX, VersionSet, ascending, too_many_bounds},
};
use crate::{Error, Result};

pub(super) fn read(registry: Registry, events: &[(&str, &str)]) -> Result<VersionSet> {
    if events.len() > MARKS_MAX {
        return Err(too_many_bounds());
    }
    // The interval that has begun and not ended.
    let mut open = None;
    let mut limit: Option<VersionSet> = None;
    let mut bounds = Vec::new();
    for (event, version) in events {
        let operator = match *event {
            "introduced" if *version == "0" => {
                open = Some(VersionSet::ALL);
                continue;
            }
            "limit" => {
                limit = Some(registry.comparison("<", version)?.union(&limit.unwrap_or(VersionSet::NONE)));
                continue;
            }
            "introduced" => ">=",
            "fixed" => "<",
            "last_affected" => "<=",
            other => return Err(Error::input(format!("{other:?} is no event of an OSV range"))),
        };
        bounds.push((registry.lowest(version)?, (operator, registry.comparison(operator, version)?)));
    }
    let mut all = VersionSet::NONE;
    // The widest of the ends that follow one beginning counts, so that no reading of the record is left out.
    let mut last_begun = None;
    for (_, (operator, selected)) in ascending(bounds) {
        if operator == ">=" {
            open = open.or(Some(selected));
        } else if let Some(begun) = open.take().or(last_begun) {
            all = all.union(&begun.intersection(&selected));
            last_begun = Some(begun);
        } else {
            return Err(Error::input("it ends before it begins"));
        }
    }
    Ok(all.union(&open.unwrap_or(VersionSet::NONE)).intersection(&limit.unwrap_or(VersionSet::ALL)))
}
