//! dnsmasq's query log, as it writes it or as syslog does.

use std::{
    fs::File,
    io::{BufRead, BufReader, Read},
    os::unix::fs::MetadataExt,
    path::Path,
};

use chrono::{DateTime, Datelike, Local, NaiveDateTime, TimeDelta};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::{
    Anomaly, Settings,
    detect::{Detector, Query},
};
use crate::{Error, Result, base::at_path::AtPath, env::files};

/// No query's line is this long. The rest of a longer one is read as further lines.
const LINE_BYTES_MAX: u64 = 4_096;
const NAME_BYTES_MAX: usize = 1_024;
const ANOMALIES_MAX: usize = 100_000;
/// Lines read before the follower looks up.
const STEP_LINES: usize = 10_000;

/// The anomalies in a whole log, and the number of its queries.
pub(crate) fn scan(path: &Path, settings: &Settings) -> Result<(Vec<Anomaly>, u64)> {
    let mut file = BufReader::new(File::open(path).reading(path)?);
    let encoding = files::marked_encoding(file.fill_buf().reading(path)?);
    let mut reader = BufReader::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(file));
    let mut detector = Detector::new(settings);
    let mut anomalies = Vec::new();
    let mut queries = 0;
    let mut line = Vec::new();
    let mut has_text = false;
    let now = Local::now();
    for number in 1_u64.. {
        line.clear();
        if reader.by_ref().take(LINE_BYTES_MAX).read_until(b'\n', &mut line).reading(path)? == 0 {
            break;
        }
        let text = String::from_utf8_lossy(&line);
        has_text |= !text.trim().is_empty() && !text.contains("dnsmasq");
        for text in text.split('\r') {
            let Some((time_ms, query)) = parse(text, now) else { continue };
            let time_ms = time_ms.ok_or_else(|| {
                Error::input(format!(
                    "{}: line {number} starts with no time; have dnsmasq write to a file, with log-facility",
                    path.display()
                ))
            })?;
            queries += 1;
            anomalies.extend(detector.observe(&Query { time_ms, ..query }));
        }
        if anomalies.len() > ANOMALIES_MAX {
            return Err(Error::input(format!(
                "the log has more than {ANOMALIES_MAX} anomalies; raise the thresholds"
            )));
        }
    }
    if queries == 0 && has_text {
        return Err(Error::input(format!(
            "{} has no line like `query[A] NAME from ADDRESS`; give dnsmasq's log, uncompressed, with log-queries on",
            path.display()
        )));
    }
    Ok((anomalies, queries))
}

/// A query dated `now`, and the line's own time if it has one.
fn parse(line: &str, now: DateTime<Local>) -> Option<(Option<i64>, Query)> {
    let (before, after) = line.split_once("query[")?;
    let (name, client) = after.split_once(']')?.1.rsplit_once(" from ")?;
    let name = name.trim().trim_end_matches('.').to_ascii_lowercase();
    let client = client.split_whitespace().next()?.parse::<std::net::IpAddr>().ok()?.to_string();
    (name.len() <= NAME_BYTES_MAX)
        .then(|| (time_of(before, now), Query { time_ms: now.timestamp_millis(), client, name }))
}

fn time_of(start: &str, now: DateTime<Local>) -> Option<i64> {
    let mut words = start.split_whitespace();
    let first = words.next()?;
    if let Ok(time) = DateTime::parse_from_str(first, "%Y-%m-%dT%H:%M:%S%.f%#z") {
        return Some(time.timestamp_millis());
    }
    // Syslog's times are local and have no year: it is the latest that is not in the future.
    let day = words.next()?;
    let clock = words.next()?;
    let in_year = |year| {
        let time =
            NaiveDateTime::parse_from_str(&format!("{year} {first} {day} {clock}"), "%Y %b %d %H:%M:%S%.f")
                .ok()?;
        let local = time.and_local_timezone(Local).earliest();
        Some(local.map_or(time.and_utc().timestamp_millis(), |local| local.timestamp_millis()))
    };
    let latest = now + TimeDelta::days(1);
    (0..=8).filter_map(|back| in_year(latest.year() - back)).find(|time| *time <= latest.timestamp_millis())
}

/// A log that is still being written, and may be rotated or truncated.
pub(super) struct Tail<'a> {
    path: &'a Path,
    detector: Detector<'a>,
    reader: Option<BufReader<File>>,
    offset: u64,
    /// A line whose end has not been written yet.
    line: Vec<u8>,
}

impl<'a> Tail<'a> {
    pub fn new(path: &'a Path, settings: &'a Settings) -> Self {
        Self { path, detector: Detector::new(settings), reader: None, offset: 0, line: Vec::new() }
    }

    /// Reads some lines, and says whether there may be more already.
    pub fn read_on(&mut self, found: &mut impl Extend<Anomaly>) -> Result<bool> {
        let path = self.path;
        let now = Local::now();
        let Some(reader) = &mut self.reader else {
            if !path.metadata().reading(path)?.is_file() {
                return Err(Error::input(format!(
                    "{} is not a regular file; correct dns.log",
                    path.display()
                )));
            }
            (self.reader, self.offset) = (Some(BufReader::new(File::open(path).reading(path)?)), 0);
            self.line.clear();
            return Ok(true);
        };
        for _ in 0..STEP_LINES {
            let length =
                reader.by_ref().take(LINE_BYTES_MAX).read_until(b'\n', &mut self.line).reading(path)?;
            self.offset += length as u64;
            if length == 0 {
                let open = reader.get_ref().metadata().reading(path)?;
                let is_replaced =
                    path.metadata().is_ok_and(|named| named.ino() != open.ino() && named.len() > 0);
                if is_replaced || open.len() < self.offset {
                    self.reader = None;
                }
                return Ok(self.reader.is_none());
            }
            if self.line.ends_with(b"\n") || self.line.len() as u64 >= LINE_BYTES_MAX {
                if let Some((time_ms, query)) = parse(&String::from_utf8_lossy(&self.line), now) {
                    found.extend(
                        self.detector.observe(&Query { time_ms: time_ms.unwrap_or(query.time_ms), ..query }),
                    );
                }
                self.line.clear();
            }
        }
        Ok(true)
    }
}
