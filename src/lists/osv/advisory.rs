//! What one OSV record says to quarantine, and what it says that cannot be.

use lazaret_format::{PackageUrl, Subject};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::{
    Result,
    base::text::joined,
    lists::{
        List, NoticeKind, Ranges,
        ecosystems::common_type,
        list::{Place, ROW_REASON_BYTES_MAX, Record, Row},
        names,
    },
    names::ranges::{is_lowest, of_events},
};

#[derive(Deserialize)]
pub(super) struct Advisory {
    pub id: String,
    pub modified: String,
    withdrawn: Option<String>,
    #[serde(default, deserialize_with = "or_empty")]
    summary: String,
    #[serde(default, deserialize_with = "or_empty")]
    affected: Vec<Affected>,
    #[serde(default)]
    aliases: Value,
    #[serde(default)]
    database_specific: Marks,
}

/// What databases add of their own. It may have any shape.
#[derive(Default)]
struct Marks {
    says_malware: bool,
}

impl<'de> Deserialize<'de> for Marks {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        let marks = Value::deserialize(source)?;
        let lists = |member: &str, wanted: &str| {
            marks[member].as_array().is_some_and(|all| all.iter().any(|one| one == wanted))
        };
        // CWE-506 is embedded malicious code, and `categories` is RustSec's.
        let says_malware = lists("cwe_ids", "CWE-506")
            || lists("categories", "malicious")
            || marks.get("malicious-packages-origins").is_some();
        Ok(Self { says_malware })
    }
}

impl Advisory {
    pub fn is_about_malware(&self) -> bool {
        let aliases = self.aliases.as_array().into_iter().flatten().filter_map(Value::as_str);
        let summary = self.summary.trim().to_lowercase();
        aliases.chain([self.id.as_str()]).any(|id| id.starts_with("MAL-"))
            || self
                .affected
                .iter()
                .map(|affected| &affected.database_specific)
                .chain([&self.database_specific])
                .any(|marks| marks.says_malware)
            || [
                "malicious code in ",
                "malicious package",
                "malware in ",
                "embedded malware",
                "embedded malicious code",
            ]
            .iter()
            .any(|start| summary.starts_with(start))
    }
}

#[derive(Deserialize)]
struct Affected {
    package: Option<Package>,
    #[serde(default, deserialize_with = "or_empty")]
    versions: Vec<String>,
    #[serde(default, deserialize_with = "or_empty")]
    ranges: Vec<Range>,
    #[serde(default)]
    database_specific: Marks,
}

#[derive(Deserialize)]
struct Package {
    ecosystem: String,
    name: String,
    purl: Option<String>,
}

#[derive(Deserialize)]
struct Range {
    #[serde(rename = "type")]
    kind: String,
    #[serde(default, deserialize_with = "or_empty")]
    events: Vec<std::collections::BTreeMap<String, String>>,
}

fn or_empty<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(source: D) -> Result<T, D::Error> {
    Option::deserialize(source).map(Option::unwrap_or_default)
}

impl Package {
    fn url(&self) -> Result<PackageUrl> {
        match (names::package_type(&self.ecosystem), &self.purl) {
            (_, Some(purl)) if common_type(&self.ecosystem).is_none() => Ok(purl.parse()?),
            (Ok(kind), _) => Ok(names::package_url(kind, self.name.trim())),
            (Err(unknown), _) => Err(unknown.within(&self.name)),
        }
    }

    /// Whether it is of one release of a distribution. A quarantine would hold the package in all of them.
    fn is_of_one_release(&self) -> bool {
        self.ecosystem.contains(':')
            && names::package_type(&self.ecosystem).is_ok_and(|kind| kind.contains('/'))
    }
}

impl Range {
    /// Its events. A version need only be below one `limit`, so `*` cancels them all.
    fn bounds(&self) -> Vec<(&str, &str)> {
        let events = self.events.iter().flatten().map(|(event, version)| (event.as_str(), version.trim()));
        let is_unlimited = events.clone().any(|event| event == ("limit", "*"));
        events.filter(|(event, _)| !(is_unlimited && *event == "limit")).collect()
    }

    fn is_every_version(&self) -> bool {
        matches!(self.bounds()[..], [("introduced", first)] if is_lowest(first))
    }

    /// Whether it is a range of versions, and more than a list of them.
    fn has_intervals(&self) -> bool {
        self.kind != "GIT" && self.versions().is_none()
    }

    /// Its versions, if each of its spans starts and ends on the same one.
    fn versions(&self) -> Option<Vec<&str>> {
        let bounds = self.bounds();
        let single = |span: &[(&'_ str, &'_ str)]| matches!(span, [("introduced", first), ("last_affected", last)] if first == last && *first != "0");
        let are_single = self.kind != "GIT" && !bounds.is_empty() && bounds.chunks(2).all(single);
        are_single.then(|| bounds.iter().step_by(2).map(|(_, version)| *version).collect())
    }
}

pub(super) struct Reading<'a> {
    pub advisory: &'a Advisory,
    pub record: &'a Record,
    pub whole_package: bool,
    pub ranges: Ranges,
}

impl Reading<'_> {
    fn place(&self) -> Place {
        Place::part(&self.advisory.id)
    }

    pub fn add_to(&self, list: &mut List) -> Result<()> {
        let Advisory { withdrawn, affected, .. } = self.advisory;
        if let Some(when) = withdrawn.as_ref().filter(|when| !when.trim().is_empty()) {
            let subjects = affected.iter().flat_map(Self::all_that_it_could_hold).collect();
            return list.note(NoticeKind::Withdrawn, self.place(), format!("withdrawn at {when}"), subjects);
        }
        if affected.is_empty() {
            return list.pass_over(self.place(), "it names no package");
        }
        affected.iter().try_for_each(|affected| match affected.package.as_ref().map(Package::url) {
            Some(Ok(package)) => self.add_package(&package, affected, list),
            Some(Err(unknown)) => list.pass_over(self.place(), unknown),
            None => list.pass_over(self.place(), "it names commits, and no package"),
        })
    }

    fn all_that_it_could_hold(affected: &Affected) -> Vec<Subject> {
        let Some(Ok(package)) = affected.package.as_ref().map(Package::url) else { return Vec::new() };
        let versions = affected.exact_versions().into_iter().map(Some).chain([None]);
        let range = names::published(&package, None).and_then(|whole| affected.range(&whole));
        versions
            .filter_map(|version| names::published(&package, version).ok())
            .chain(range.ok().flatten())
            .collect()
    }

    fn add_package(&self, package: &PackageUrl, affected: &Affected, list: &mut List) -> Result<()> {
        let whole = match names::published(package, None) {
            Ok(whole) => whole,
            Err(problem) => return list.reject(self.place(), &problem),
        };
        // A range of commits is worked out by the feed, which lists the result as versions.
        let ranges =
            || affected.ranges.iter().filter(|range| range.kind != "GIT" || affected.versions.is_empty());
        let is_of_one_release = affected.package.as_ref().is_some_and(Package::is_of_one_release);
        let (held_range, problem) = match (self.ranges, affected.range(&whole)) {
            _ if is_of_one_release => (None, ", and is true of only one release of the distribution".into()),
            (Ranges::Held, Ok(range)) => (range, String::new()),
            (Ranges::Held, Err(problem)) => (None, format!(", nor read as a range ({problem})")),
            _ => (None, String::new()),
        };
        let mut left: Vec<_> = ranges()
            .filter(|range| range.versions().is_none() && (held_range.is_none() || range.kind == "GIT"))
            .map(|range| {
                let bounds = range.bounds().into_iter().map(|(event, version)| format!("{event} {version}"));
                format!(
                    "the {} range ({}) cannot be turned into versions{problem}",
                    range.kind,
                    joined(bounds)
                )
            })
            .collect();
        let advice =
            if ranges().any(Range::has_intervals) && !is_of_one_release { self.ranges.advice() } else { "" };
        let mut exact = Vec::from_iter(held_range.clone());
        for version in affected.exact_versions() {
            match names::published(package, Some(version)) {
                Ok(subject) if held_range.as_ref().is_some_and(|range| range.is_range_with(&subject)) => {}
                Ok(subject) => exact.push(subject),
                Err(_) => left.push(format!("{} is not an exact version", names::quoted(version))),
            }
        }
        if exact.is_empty() && left.is_empty() {
            left.push("no version is given".into());
        }
        if ranges().any(Range::is_every_version) && !is_of_one_release
            || self.whole_package && !left.is_empty()
        {
            exact = vec![whole];
        } else if !left.is_empty() {
            let taken = match (exact.is_empty(), &held_range) {
                (true, _) => "",
                (false, None) => ", so only those listed are taken",
                (false, Some(_)) => ", so only its range and its other versions are taken",
            };
            let message = format!(
                "{whole}: {}{taken}; --whole-package takes every version{advice}",
                left.join(" and ")
            );
            list.note(NoticeKind::Unresolved, self.place(), message, vec![whole])?;
        }
        let mut reason = format!("{} {}", self.advisory.id, self.advisory.summary.trim());
        reason.truncate(reason.floor_char_boundary(ROW_REASON_BYTES_MAX).min(reason.trim_end().len()));
        exact.into_iter().try_for_each(|subject| {
            let record = Some(self.record.clone());
            list.push(Row { place: self.place(), names: vec![subject], reason: reason.clone(), record })
        })
    }
}

impl Affected {
    /// All of its intervals as one subject, if it has any.
    fn range(&self, package: &Subject) -> Result<Option<Subject>> {
        let ranges: Vec<_> =
            self.ranges.iter().filter(|range| range.has_intervals()).map(Range::bounds).collect();
        (!ranges.is_empty()).then(|| of_events(package, &ranges)).transpose()
    }

    fn exact_versions(&self) -> Vec<&str> {
        let listed = self.versions.iter().map(|version| version.trim());
        let of_ranges = self.ranges.iter().filter_map(Range::versions).flatten();
        listed
            .chain(of_ranges.filter(|version| !self.versions.iter().any(|listed| listed == version)))
            .collect()
    }
}
