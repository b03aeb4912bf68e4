//! Text, numbers and times as pages show them.

use std::{fmt, sync::LazyLock};

use chrono::DateTime;
use lazaret_format::{Subject, Timestamp, limits::DAY_MS};
use regex::Regex;

use crate::{
    Error, Result,
    base::text::{counted, visible_lines},
    env::dates::{HOUR_MS, MINUTE_MS},
};

/// Every value in a template passes through this, so neither markup nor a direction override takes effect.
#[derive(Clone, Copy)]
pub(super) struct Escaper;

impl askama::filters::Escaper for Escaper {
    fn write_escaped_str<W: fmt::Write>(&self, out: W, text: &str) -> fmt::Result {
        askama::filters::Html.write_escaped_str(out, &visible_lines(text))
    }
}

pub(super) fn render(template: &impl askama::Template) -> Result<String> {
    template.render().map_err(Error::unavailable)
}

/// `1,234,567`.
#[derive(Clone, Copy, Default)]
pub(super) struct Count(pub u64);

impl Count {
    pub fn is_zero(self) -> bool {
        self.0 == 0
    }

    /// `1,234 entries`.
    pub fn of(self, noun: &str) -> String {
        counted(self.0, noun).replacen(&self.0.to_string(), &self.to_string(), 1)
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            ..1_000 => write!(f, "{}", self.0),
            count => write!(f, "{},{:03}", Self(count / 1_000), count % 1_000),
        }
    }
}

/// `2026-03-01 14:30:05 UTC`.
#[derive(Clone, Copy)]
pub(super) struct Moment(pub Timestamp);

impl Moment {
    pub fn formatted(self, layout: &str) -> String {
        DateTime::from_timestamp_millis(self.0.0).unwrap_or_default().format(layout).to_string()
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.formatted("%Y-%m-%d %H:%M:%S UTC"))
    }
}

/// A period in milliseconds, shown rounded down to one unit.
#[derive(Clone, Copy)]
pub(super) struct Lasting(pub u64);

impl fmt::Display for Lasting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units =
            [(DAY_MS, 2, "day"), (HOUR_MS, 2, "hour"), (MINUTE_MS, 2, "minute"), (1_000, 1, "second")];
        match units.into_iter().find(|(unit_ms, least, _)| self.0 >= unit_ms * least) {
            Some((unit_ms, _, unit)) => f.write_str(&Count(self.0 / unit_ms).of(unit)),
            None => f.write_str("under a second"),
        }
    }
}

/// At most `characters_max` of `text`, with an ellipsis if any was cut.
pub(super) fn abridged(text: &str, characters_max: usize) -> String {
    match text.char_indices().nth(characters_max) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

/// A subject's name, with a scoped package as `@scope/name`. It still names the same thing.
pub(super) fn readable_name(name: &str) -> String {
    name.replace("pkg:npm/%40", "pkg:npm/@")
}

/// One of the ledger's own sentences, with its names and its times as people write them.
pub(crate) fn readable(sentence: &str) -> String {
    static TIME: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?-u)\b(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)\.\d{3}Z").expect("the pattern is fixed")
    });
    TIME.replace_all(&readable_name(sentence), "$1 $2 UTC").into()
}

/// A subject's name, short enough for a heading.
pub(super) fn name_in_brief(name: &str) -> String {
    let is_digest = matches!(name.parse(), Ok(Subject::File { .. } | Subject::Digest { .. }));
    abridged(&readable_name(name), if is_digest { 23 } else { 100 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_read_as_people_write_them() {
        assert_eq!(Count(1_002_030).of("entry"), "1,002,030 entries");
        assert_eq!(Count(1).of("entry"), "1 entry");
        let periods = [999, 119_000, 47 * HOUR_MS, 1_000 * DAY_MS].map(|period| Lasting(period).to_string());
        assert_eq!(periods, ["under a second", "119 seconds", "47 hours", "1,000 days"]);
        let sentence = format!("pkg:npm/%40acme/ui until {}.", Timestamp(1_500));
        assert_eq!(readable(&sentence), "pkg:npm/@acme/ui until 1970-01-01 00:00:01 UTC.");
        assert_eq!([abridged("héllo", 2), abridged("hé", 2)], ["hé…", "hé"]);
    }
}
