//! Dates and periods as people type them.

use std::ops::RangeInclusive;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};
use lazaret_format::{Timestamp, limits::DAY_MS};

use crate::{Error, Result};

pub(crate) const MINUTE_MS: u64 = 60_000;
pub(crate) const HOUR_MS: u64 = 60 * MINUTE_MS;

const DATES: [&str; 6] = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %B %Y", "%B %d, %Y", "%B %d %Y"];
const TIMES: [&str; 4] = ["T%H:%M:%S%.f", " %H:%M:%S%.f", "T%H:%M", " %H:%M"];

/// A moment, or for a date alone its whole day. With no offset it is UTC.
pub(crate) fn parse_span(text: &str) -> Result<RangeInclusive<Timestamp>> {
    let typed = text.trim().to_ascii_uppercase();
    let bare =
        ["UTC", "GMT", "Z"].iter().find_map(|zone| typed.strip_suffix(zone)).unwrap_or(&typed).trim_end();
    let day = || DATES.iter().find_map(|date| NaiveDate::parse_from_str(bare, date).ok());
    let moment = || {
        DATES.iter().flat_map(|date| TIMES.map(|time| format!("{date}{time}"))).find_map(|layout| {
            let with_offset =
                DateTime::parse_from_str(&typed, &format!("{layout} %#z")).map(|time| time.naive_utc());
            NaiveDateTime::parse_from_str(bare, &layout).or(with_offset).ok()
        })
    };
    let span = match typed.as_str() {
        "NOW" => Some((crate::env::clock::now().0, 0)),
        _ => day()
            .map(|day| (day.and_time(NaiveTime::MIN), DAY_MS - 1))
            .or_else(|| Some((moment()?, 0)))
            .map(|(start, length)| (start.and_utc().timestamp_millis(), length)),
    };
    // A year of two digits parses as antiquity, and so is refused with the rest.
    match span.filter(|(start, _)| (0..=Timestamp::MAX.0).contains(start)) {
        Some((start, length_ms)) => Ok(Timestamp(start)..=Timestamp(start).plus(length_ms)),
        None => {
            let numbers: Vec<_> = typed
                .split(['/', '.', '-', ' '])
                .take(3)
                .filter(|part| part.parse::<u16>().is_ok())
                .collect();
            let problem = match numbers.as_slice() {
                [first, _, _] if first.len() <= 2 => {
                    "is ambiguous: its day, month and year could be read in another order"
                }
                [_, _, _] if typed.ends_with('T') => {
                    "is ambiguous: a zone's abbreviation can mean several offsets"
                }
                _ => "is not a date",
            };
            Err(Error::input(format!(
                "{text:?} {problem}; write 2026-03-01, \"2026-03-01 14:30\" (UTC) or 2026-03-01T14:30+02:00"
            )))
        }
    }
}

/// From the start of `since` to the end of `until`. Either may be left open.
pub(crate) fn parse_between(since: Option<&str>, until: Option<&str>) -> Result<RangeInclusive<Timestamp>> {
    let start = since.map(parse_span).transpose()?.map_or(Timestamp(0), |span| *span.start());
    Ok(start..=until.map(end_of).transpose()?.unwrap_or(Timestamp::MAX))
}

/// Lists show times to the second, so `14:30:20` must include what is shown at 14:30:20, and `14:30` its whole minute.
fn end_of(text: &str) -> Result<Timestamp> {
    let end = *parse_span(text)?.end();
    let after_hour = text.split_once(':').map(|(_, rest)| rest.as_bytes());
    Ok(match after_hour {
        None | Some([_, _, b':', _, _, b'.', ..]) => end,
        Some([_, _, b':', ..]) => end.plus(999),
        Some(_) => end.plus(MINUTE_MS - 1),
    })
}

/// A period such as `90s`, `72h` or `30d`, in milliseconds.
pub(crate) fn parse_period(text: &str) -> Result<u64> {
    let problem = || {
        Error::input(format!(
            "{text:?} is not a period; write a number and its unit, such as 500ms, 30s, 10m, 72h or 30d"
        ))
    };
    if text.split(|character: char| !character.is_alphabetic()).any(|unit| unit == "M") {
        return Err(Error::input(format!("{text:?} is ambiguous; write m for minutes, or months")));
    }
    let period = humantime::parse_duration(&text.trim().to_lowercase()).map_err(|_| problem())?;
    u64::try_from(period.as_nanos().div_ceil(1_000_000)).map_err(|_| problem())
}
