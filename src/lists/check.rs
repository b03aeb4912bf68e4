//! Deciding on every row of a list.

use lazaret_format::{Request, Subject, limits::REQUEST_SUBJECTS_MAX};

use super::{
    List, NoticeKind,
    list::{Place, Row},
};
use crate::{Permit, Refusal, Result, client::source::Source};

const CHUNK_ROWS: usize = 8_192;

/// Notes what a check cannot vouch for: a row that names a package and no version, or an empty file.
/// A file of which no row could be read is an error, even if bad rows may be skipped.
pub(crate) fn note_gaps(list: &mut List) -> Result<()> {
    if list.is_all_invalid() {
        return Err(list.bad_rows());
    }
    let unpinned: Vec<_> = list.rows().filter(Row::is_whole_package).collect();
    if list.len() == 0 && list.notices.is_empty() {
        return list.pass_over(Place::line(1), "the file names nothing");
    }
    unpinned
        .into_iter()
        .try_for_each(|row| list.pass_over(row.place, format!("{} has no version", row.names[0])))
}

/// Hands `take` one decision for each row, and one for each other entry that has a name. For instance,
/// a quarantine of all versions refuses an unpinned package, whichever is installed.
pub(crate) fn decide(
    list: &List,
    source: &Source,
    request: impl Fn(Subject, Vec<Subject>) -> Result<Request>,
    mut take: impl FnMut(&Place, &Subject, &Result<Permit, Refusal>),
) -> Result<()> {
    let others = list.notices_of(NoticeKind::Unresolved).chain(list.notices_of(NoticeKind::Own));
    let named = others.filter(|notice| !notice.subjects.is_empty());
    let mut rows = list
        .rows()
        .map(|row| (row.place, row.names))
        .chain(named.map(|notice| (notice.place.clone(), notice.subjects.clone())))
        .peekable();
    while rows.peek().is_some() {
        let chunk: Vec<_> = rows.by_ref().take(CHUNK_ROWS).collect();
        // A package can have more files than one request has room for.
        let parts = chunk.iter().flat_map(|(_, names)| names.chunks(REQUEST_SUBJECTS_MAX));
        let requests = parts.map(|names| request(names[0].clone(), names[1..].to_vec()));
        let mut decisions = source.authorize_all(&requests.collect::<Result<Vec<_>>>()?)?.into_iter();
        for (place, names) in &chunk {
            let of_row = decisions.by_ref().take(names.len().div_ceil(REQUEST_SUBJECTS_MAX));
            if let Some(decided) = of_row.reduce(|first, next| if first.is_ok() { next } else { first }) {
                take(place, &names[0], &decided);
            }
        }
    }
    Ok(())
}
