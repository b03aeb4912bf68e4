//! A range of versions in words.

use lazaret_format::{Subject, internal::Mark};

/// Such as `pkg:npm/left-pad, from 1.0.0 and below 1.3.0; exactly 2.0.1`.
pub(crate) fn range_in_words(subject: &Subject) -> Option<String> {
    let range = subject.range()?;
    let intervals = range.versions().marks().split_inclusive(|mark| !mark.above);
    let intervals: Vec<_> =
        intervals.map(|marks| marks.iter().map(mark_in_words).collect::<Vec<_>>().join(" and ")).collect();
    let versions = if intervals.is_empty() { "every version".into() } else { intervals.join("; or ") };
    Some(format!("{}, {versions}", range.package()))
}

fn mark_in_words(mark: &Mark) -> String {
    let words = match (mark.below, mark.at, mark.above) {
        (false, true, true) => "from",
        (false, false, _) => "above",
        (true, true, _) => "up to and including",
        (true, false, false) => "below",
        (true, false, true) => "other than",
        (false, true, false) => "exactly",
    };
    format!("{words} {}", mark.version)
}
