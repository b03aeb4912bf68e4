//! Each registry's listing, rewritten so that a resolver passes over held versions, and downloads through the proxy.
//!
//! Nothing is copied from a listing that could not be read as that registry's.

pub(super) mod cargo;
pub(super) mod go;
mod json;
pub(super) mod maven;
pub(super) mod npm;
pub(super) mod pypi;
#[cfg(test)]
mod tests;

use std::io::Write;

use lazaret_format::{Timestamp, internal::VersionOrder};
use reqwest::Url;

use super::{
    failure::{Failure, Outcome},
    memo::Facts,
};
use crate::enforce::layout::{Layout, Reading};

/// Versions or files in one listing, and members of any object in it.
const ITEMS_MAX: usize = 500_000;

/// A version, or one file of it.
pub(super) struct Listed {
    /// What a download knows it by: its version, or in Python its file's name.
    pub file: String,
    /// Never empty. The first is the likeliest.
    pub readings: Vec<Reading>,
    pub facts: Facts,
}

/// Says why a file is held, if it is.
pub(super) type Judge<'a> = &'a mut dyn FnMut(Listed) -> Outcome<Option<String>>;

/// What is to be made of a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    /// The registry's usual one.
    Whole,
    /// Python's, as JSON.
    Json,
    /// npm's tags alone.
    Tags,
    /// npm's manifest of one version or tag.
    One(String),
}

#[derive(Clone)]
pub(super) struct Rewrite {
    pub layout: Layout,
    pub package: String,
    /// Where the listing came from.
    pub source: Url,
    /// The proxy's address.
    pub base: String,
    pub shape: Shape,
}

impl Rewrite {
    pub fn apply(&self, listing: &[u8], out: &mut dyn Write, judge: Judge) -> Outcome<()> {
        let text = str::from_utf8(listing).map_err(Failure::malformed)?.trim_start_matches('\u{feff}');
        match self.layout {
            Layout::Npm => npm::rewrite(self, text, out, judge),
            Layout::Pypi => pypi::rewrite(self, text, out, judge),
            Layout::Cargo => cargo::rewrite(self, text, out, judge),
            Layout::Go => go::rewrite(self, text, out, judge),
            Layout::Maven => maven::rewrite(self, text, out, judge),
        }
    }

    fn version(&self, version: &str, facts: Facts) -> Listed {
        Listed { file: version.into(), readings: vec![(self.package.clone(), Some(version.into()))], facts }
    }
}

/// What takes the place of a hidden `latest`: the highest release below it, since the publisher passed over any
/// that are higher. Failing that, the highest release, or the highest version of all.
pub(super) fn successor<'a>(layout: Layout, hidden: &str, shown: &[&'a str]) -> Option<&'a str> {
    let order = VersionOrder::of(layout.ecosystem())?;
    let hidden = order.parse(hidden);
    let is_release = |text: &str| match layout {
        Layout::Maven => !text.ends_with("-SNAPSHOT"),
        _ => !text.split('+').next().unwrap_or(text).contains('-'),
    };
    let ranked = shown.iter().filter_map(|text| {
        let version = order.parse(text)?;
        let is_below = hidden.as_ref().is_none_or(|hidden| version.compare(hidden).is_lt());
        Some(((is_release(text), is_below), version, *text))
    });
    ranked
        .max_by(|one, other| one.0.cmp(&other.0).then_with(|| one.1.compare(&other.1)))
        .map(|(.., text)| text)
}

/// An RFC 3339 time. Some indexes leave out the zone, and mean UTC.
pub(super) fn time_of(text: &str) -> Option<Timestamp> {
    let parse = |text: &str| chrono::DateTime::parse_from_rfc3339(text).ok();
    let ms = parse(text).or_else(|| parse(&format!("{text}Z")))?.timestamp_millis();
    // A tool that knows no date writes the first that it can.
    (ms > 0).then_some(Timestamp(ms))
}

fn check_count(count: usize) -> Outcome<()> {
    if count < ITEMS_MAX { Ok(()) } else { Err(Failure::malformed(format!("it has over {ITEMS_MAX} items"))) }
}
