//! Deciding on every row of a list.

use std::collections::{HashMap, HashSet};

use lazaret_format::{Request, Subject, limits::REQUEST_SUBJECTS_MAX};

use super::{
    List, NoticeKind,
    list::{Place, Row},
};
use crate::{
    Error, Permit, Refusal, Result,
    base::shortage,
    client::{
        marks::{Marks, Seen},
        source::{HeldVersions, Source},
    },
};

const CHUNK_ROWS: usize = 8_192;
/// A server is asked about each of these by itself.
const UNPINNED_MAX: usize = 1_000;
const THREADS: usize = 3;
const SHARE_ROWS_MIN: usize = 1_000;

/// Notes what a check cannot vouch for: a row that names a package and no version, or an empty file.
/// A file of which no row could be read is an error, even if bad rows may be skipped.
pub(crate) fn note_gaps(list: &mut List) -> Result<()> {
    if list.is_all_invalid() {
        return Err(list.bad_rows());
    }
    if let Some(aside) = list.aside_in_words() {
        list.pass_over(Place::part("left aside"), aside)?;
    }
    let unpinned: Vec<_> = list.rows().filter(Row::is_whole_package).collect();
    if list.len() == 0 && list.notices.is_empty() {
        return list.pass_over(Place::line(1), "the file names nothing");
    }
    for Row { place, names, .. } in unpinned {
        list.pass_over(place, format!("{} has no version", names[0]))?;
        if let Some(notice) = list.notices.last_mut() {
            notice.unpinned = names.into_iter().next();
        }
    }
    Ok(())
}

/// For each unpinned package that has held versions, a remark that names them, since one may be what gets installed.
/// It changes no decision, so a failure to list them is only a warning.
pub(crate) fn held_versions<'a>(
    source: &Source,
    unpinned: impl Iterator<Item = &'a Subject>,
) -> HashMap<Subject, String> {
    let mut seen = HashSet::new();
    let packages = Vec::from_iter(unpinned.filter(|package| seen.insert(*package)).cloned());
    let (packages, beyond) = packages.split_at(packages.len().min(UNPINNED_MAX));
    if packages.is_empty() {
        return HashMap::new();
    }
    if !beyond.is_empty() {
        tracing::warn!(
            "held versions are named only for the first {UNPINNED_MAX} unpinned packages; pin them"
        );
    }
    let listed = source.held_versions(packages, HeldVersions::ASKED).unwrap_or_else(|error| {
        tracing::warn!("the held versions of unpinned packages are not named: {error}");
        Vec::new()
    });
    let remarks =
        packages.iter().cloned().zip(listed.into_iter().map(|held| held.unwrap_or_default().as_remark()));
    remarks.filter(|(_, remark)| !remark.is_empty()).collect()
}

/// Each row, and each other entry that has a name. For instance, a quarantine of all versions refuses an unpinned
/// package, whichever is installed.
pub(super) fn entries(list: &List) -> impl Iterator<Item = (Place, Vec<Subject>)> {
    let others = list.notices_of(NoticeKind::Unresolved).chain(list.notices_of(NoticeKind::Own));
    let named = others.filter(|notice| !notice.subjects.is_empty());
    list.rows()
        .map(|row| (row.place, row.names))
        .chain(named.map(|notice| (notice.place.clone(), notice.subjects.clone())))
}

/// Hands `take` one decision for each of the [`entries`].
pub(crate) fn decide(
    list: &List,
    source: &Source,
    marks: Option<&Marks>,
    request: impl Fn(Subject, Vec<Subject>) -> Result<Request>,
    mut take: impl FnMut(&Place, &Subject, &Result<Permit, Refusal>),
) -> Result<()> {
    let mut rows = entries(list).peekable();
    while rows.peek().is_some() {
        let chunk: Vec<_> = rows.by_ref().take(CHUNK_ROWS).collect();
        let decisions =
            decide_each(&Vec::from_iter(chunk.iter().map(|(_, names)| &names[..])), source, marks, &request)?;
        chunk.iter().zip(&decisions).for_each(|((place, names), decided)| take(place, &names[0], decided));
    }
    Ok(())
}

fn decide_each(
    entries: &[&[Subject]],
    source: &Source,
    marks: Option<&Marks>,
    request: impl Fn(Subject, Vec<Subject>) -> Result<Request>,
) -> Result<Vec<Result<Permit, Refusal>>> {
    // A package can have more files than one request has room for.
    let parts = entries.iter().flat_map(|names| names.chunks(REQUEST_SUBJECTS_MAX));
    let requests = parts.map(|names| request(names[0].clone(), names[1..].to_vec()));
    let decisions = source.authorize_all(&requests.collect::<Result<Vec<_>>>()?)?.into_iter();
    let mut decisions = decisions.map(|decided| match marks {
        Some(marks) => marks.limit(decided, &Seen::default()),
        None => decided,
    });
    let of_entry = |names: &&[Subject]| {
        let parts = decisions.by_ref().take(names.len().div_ceil(REQUEST_SUBJECTS_MAX));
        parts
            .reduce(|first, next| if first.is_ok() { next } else { first })
            .ok_or_else(|| Error::unavailable("an entry was not decided on"))
    };
    entries.iter().map(of_entry).collect()
}

/// For each entry, its refusal if it has one. While one thread waits for a server, the others check its proofs.
pub(super) fn refusals_side_by_side(
    entries: &[&[Subject]],
    source: &Source,
    marks: Option<&Marks>,
    request: &(dyn Fn(Subject, Vec<Subject>) -> Result<Request> + Sync),
) -> Result<Vec<Option<Refusal>>> {
    let of_share = |share: &[&[Subject]]| -> Result<Vec<_>> {
        let mut refusals = Vec::with_capacity(share.len());
        for chunk in share.chunks(CHUNK_ROWS) {
            refusals.extend(decide_each(chunk, source, marks, request)?.into_iter().map(Result::err));
        }
        Ok(refusals)
    };
    std::thread::scope(|scope| {
        let shares = entries.chunks(entries.len().div_ceil(THREADS).max(SHARE_ROWS_MIN));
        let start = |share| {
            std::thread::Builder::new()
                .spawn_scoped(scope, move || of_share(share))
                .map_err(|error| shortage::of_threads(&error))
        };
        let mut refusals = Vec::with_capacity(entries.len());
        for thread in shares.map(start).collect::<Result<Vec<_>>>()? {
            refusals.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(refusals)
    })
}
