//! Names, times and quarantines in few words.

use crate::inspect::QuarantineView;

/// A name cut down for a table: a digest to its first digits, and a range in words.
pub(super) fn short_name(name: &str) -> String {
    if let Some(words) = name.parse().ok().as_ref().and_then(crate::inspect::range_in_words) {
        return words;
    }
    let first = name.split("+blake3:").next().unwrap_or(name);
    match first.len().checked_sub(64).and_then(|start| first.split_at_checked(start)) {
        Some((label, digits)) if digits.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
            format!("{label}{}…", &digits[..16])
        }
        _ => name.into(),
    }
}

/// An RFC 3339 time cut down to the second.
pub(super) fn short_time(time: &str) -> String {
    time.get(..19).map_or_else(|| time.into(), |seconds| format!("{seconds}Z"))
}

/// What a quarantine forbids, why, on whose word, and the way out.
pub(super) fn quarantine_fields(view: &QuarantineView) -> Vec<(&'static str, String)> {
    let origin = if view.origin == "authority" { String::new() } else { format!(" ({})", view.origin) };
    let mut rows: Vec<_> = view.ranges.iter().map(|range| ("versions", range.clone())).collect();
    rows.extend([
        ("reason", view.reason.clone()),
        ("case", view.case.clone().unwrap_or_default()),
        ("issued", format!("by {}{origin}, {}", view.issuer, short_time(&view.issued_at))),
        ("forbids", view.scope.clone()),
    ]);
    rows.extend(
        view.exceptions.iter().map(|each| ("except", format!("{} (entry {})", each.frees, each.index))),
    );
    rows.extend([
        ("release", format!("{}: {}", view.release, view.procedure)),
        ("lifted", view.lifted_at.as_deref().map(short_time).unwrap_or_default()),
    ]);
    let early = |until| {
        format!("until {}, since it was released by a clock that was ahead of this one", short_time(until))
    };
    rows.extend(view.holds_until.as_deref().map(|until| ("still holds", early(until))));
    rows.extend(view.missing.iter().map(|missing| ("missing", missing.clone())));
    rows
}
