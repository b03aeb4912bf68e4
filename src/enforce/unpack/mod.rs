//! Unpacking an archive under a policy, and only with a permit for it and for each member.
//!
//! Members go into a private folder beside the destination. One rename puts them in place, once
//! the permits are in hand and the event is on the chain; stopping before that leaves nothing.

mod archive;
mod extract;
mod format;
mod policy;
mod staging;
mod zip;

use std::{
    collections::HashMap,
    fmt,
    fs::{self, File},
    os::unix::fs::MetadataExt,
    path::{Component, Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

use lazaret_format::{Request, Subject};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) use policy::Policy;

use super::notes::{self, Notary};
use crate::client::marks::{Marks, Seen};
use crate::{Error, Permit, Refusal, Result, base::at_path::AtPath, client::source::Source, subject_of};
use extract::Extraction;
use format::Format;
use staging::Staging;

const ROUTE: &str = "/api/v1/guards/archives";
pub(super) const UNPACKED: &str = "archive.unpacked";
pub(super) const BLOCKED: &str = "archive.blocked";
/// How often permits are asked for before giving up on holding them all at once.
const PERMIT_ROUNDS: usize = 3;

/// What became of an archive: the content of its entry on the chain.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = ArchiveReport)]
#[serde(deny_unknown_fields)]
pub(crate) struct Report {
    #[schema(value_type = String)]
    pub archive: Subject,
    pub name: String,
    pub destination: String,
    pub actor: Option<String>,
    pub entries: u64,
    pub bytes: u64,
    /// For a blocked archive, a fixed word: `quarantined`, `path`, `link`, or the limit that it passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = ArchiveReceipt)]
pub(crate) struct ReportReceipt {
    pub index: u64,
}

impl Report {
    pub fn record(&self, notary: Notary) -> Result<u64> {
        notary.note(if self.reason.is_some() { BLOCKED } else { UNPACKED }, &notary.content(self)?, None)
    }
}

/// Why unpacking ends early.
enum Stop {
    Blocked {
        reason: &'static str,
        detail: String,
        member: Option<String>,
    },
    /// The archive or some members, each with its name, have no permit.
    Refused(Vec<(String, Refusal)>),
    /// The archive is damaged, or uses something that is not supported.
    Unreadable(String),
    Failed(Error),
}

impl Stop {
    fn blocked(reason: &'static str, detail: impl fmt::Display) -> Self {
        Self::Blocked { reason, detail: detail.to_string(), member: None }
    }

    fn interrupted() -> Self {
        Self::blocked("interrupted", "unpacking was interrupted")
    }

    fn unreadable(cause: impl fmt::Display) -> Self {
        Self::Unreadable(cause.to_string())
    }

    /// Names the member, unless an inner one is named already.
    fn at(mut self, label: &str) -> Self {
        if let Self::Blocked { member, .. } = &mut self {
            member.get_or_insert_with(|| label.into());
        }
        self
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(crate) struct Outcome {
    pub report: Report,
    /// The index of its entry. An archive stays blocked even if that cannot be recorded.
    pub recorded: Result<u64>,
    pub refusals: Vec<(String, Refusal)>,
    pub unopened: Vec<String>,
}

pub(crate) struct Unpacker<'a> {
    pub source: &'a Source,
    pub marks: Option<&'a Marks>,
    pub policy: &'a Policy,
    /// Makes the request to unpack something.
    pub request: &'a dyn Fn(Subject) -> Result<Request>,
    pub interrupted: &'a AtomicBool,
}

impl Unpacker<'_> {
    pub fn unpack(&self, archive: &Path, destination: &Path) -> Result<Outcome> {
        let (target, beside) = resolve(destination)?;
        let (file, format) = open(archive)?;
        let stamp =
            || file.metadata().map(|found| (found.len(), found.ctime(), found.ctime_nsec())).reading(archive);
        let opened = stamp()?;
        let name = archive.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let subject = subject_of(rewound(&file).reading(archive)?).reading(archive)?;
        let mut report = Report {
            actor: (self.request)(subject.clone())?.actor().map(Into::into),
            archive: subject.clone(),
            name: name.clone(),
            destination: target.to_string_lossy().into(),
            entries: 0,
            bytes: 0,
            reason: None,
            detail: None,
            member: None,
        };
        let mut unopened = Vec::new();
        let mut attempt = || {
            self.check_jail(&target)?;
            let mut named = vec![(name.clone(), subject.clone())];
            let own = self.marks.map(|marks| marks.read_beside(archive)).transpose()?;
            let mut seen = HashMap::from_iter(own.map(|own| (name.clone(), own)));
            drop(self.permits(&named, &seen)?);
            let staging = Staging::new(&beside)?;
            let root = staging.members();
            let mut extraction = Extraction::new(self.policy, &root, staging.path(), self.interrupted);
            extraction.marks = self.marks;
            let extracted = extraction.run(format, &file);
            (report.entries, report.bytes, unopened) =
                (extraction.entries, extraction.bytes, extraction.unopened);
            extracted?;
            if stamp()? != opened {
                return Err(Stop::unreadable("it changed while it was being read"));
            }
            named.append(&mut extraction.files);
            seen.extend(extraction.seen);
            let permits = self.permits(&named, &seen)?;
            let index = self.record(&report)?;
            put_in_place(self.still_fresh(permits, &named, &seen)?, &root, &target)
                .map_err(|error| Stop::blocked("destination", error))?;
            Ok(index)
        };
        let mut refusals = Vec::new();
        let (reason, detail, member) = match attempt() {
            Ok(index) => return Ok(Outcome { report, recorded: Ok(index), refusals, unopened }),
            Err(Stop::Failed(error)) => return Err(error),
            Err(Stop::Unreadable(cause)) => {
                let archive = archive.display();
                let remedy = "get it again, or pack it without a password";
                return Err(Error::input(format!("{archive} cannot be unpacked: {cause}; {remedy}")));
            }
            Err(Stop::Blocked { reason, detail, member }) => (reason, detail, member),
            Err(Stop::Refused(refused)) => {
                refusals = refused;
                let (label, first) = &refusals[0];
                let is_archive = first.request.subjects().contains(&subject);
                (first.reason.code(), first.to_string(), Some(label.clone()).filter(|_| !is_archive))
            }
        };
        (report.reason, report.detail, report.member) = (Some(reason.into()), Some(detail), member);
        Ok(Outcome { recorded: self.record(&report), report, refusals, unopened })
    }

    fn check_jail(&self, target: &Path) -> Result<(), Stop> {
        match &self.policy.jail_path {
            Some(jail) if !target.starts_with(real_path(jail)?.0) => {
                Err(Stop::blocked("jail_path", format!("the destination is not in {}", jail.display())))
            }
            _ => Ok(()),
        }
    }

    fn permits(
        &self,
        named: &[(String, Subject)],
        seen: &HashMap<String, Seen>,
    ) -> Result<Vec<Permit>, Stop> {
        let requests = named.iter().map(|(_, subject)| (self.request)(subject.clone()));
        let mut permits = Vec::new();
        let mut refusals = Vec::new();
        for ((label, _), decided) in
            named.iter().zip(self.source.authorize_all(&requests.collect::<Result<Vec<_>>>()?)?)
        {
            let decided = match self.marks {
                Some(marks) => marks.limit(decided, &seen.get(label).cloned().unwrap_or_default()),
                None => decided,
            };
            match decided {
                Ok(permit) => permits.push(permit),
                Err(refusal) => refusals.push((label.clone(), refusal)),
            }
        }
        match refusals.is_empty() {
            _ if self.interrupted.load(Ordering::Relaxed) => Err(Stop::interrupted()),
            true => Ok(permits),
            false => Err(Stop::Refused(refusals)),
        }
    }

    /// Permits that are all valid now, asked for again if any has expired.
    fn still_fresh(
        &self,
        mut permits: Vec<Permit>,
        named: &[(String, Subject)],
        seen: &HashMap<String, Seen>,
    ) -> Result<Vec<Permit>, Stop> {
        for _ in 0..PERMIT_ROUNDS {
            if permits.iter().all(|permit| !permit.remaining().is_zero()) {
                return Ok(permits);
            }
            permits = self.permits(named, seen)?;
        }
        let why =
            "the first permits expire before the last are given; lengthen the policy's freshness for unpack";
        Err(Stop::blocked("stale-head", why))
    }

    fn record(&self, report: &Report) -> Result<u64> {
        let record =
            |report: &Report, notary: Notary| report.record(notary).map(|index| ReportReceipt { index });
        let recorded =
            notes::record_all(self.source, ROUTE, std::slice::from_ref(report), record).transpose()?;
        let receipt = recorded.and_then(|mut receipts| receipts.pop());
        receipt
            .map(|receipt| receipt.index)
            .ok_or_else(|| Error::unavailable("an export records nothing; point --ledger at the ledger"))
    }
}

fn rewound(mut file: &File) -> std::io::Result<&File> {
    std::io::Seek::rewind(&mut file).map(|()| file)
}

fn open(archive: &Path) -> Result<(File, Format)> {
    let unknown =
        || Error::input(format!("{} is not a zip, tar, tar.gz or tar.zst file; give one", archive.display()));
    // Opening a pipe would wait.
    if !archive.metadata().reading(archive)?.is_file() {
        return Err(unknown());
    }
    let file = File::open(archive).reading(archive)?;
    let format = match Format::of(&file).reading(archive)? {
        Some(format @ (Format::Zip | Format::Tar(_))) => format,
        _ => Format::of_empty_tar(&file).reading(archive)?.ok_or_else(unknown)?,
    };
    Ok((file, format))
}

/// A path with its links resolved, and the last folder on it that exists.
fn real_path(path: &Path) -> Result<(PathBuf, PathBuf)> {
    let absolute = std::path::absolute(path).reading(path)?;
    let existing = absolute.ancestors().find(|folder| folder.symlink_metadata().is_ok()).unwrap_or(&absolute);
    let rest = absolute.strip_prefix(existing).unwrap_or(Path::new(""));
    if rest.components().any(|part| part == Component::ParentDir) {
        return Err(Error::input(format!(
            "{} has `..` after a folder that does not exist; simplify it",
            path.display()
        )));
    }
    let existing = existing.canonicalize().reading(path)?;
    Ok((existing.iter().chain(rest).collect(), existing))
}

/// The destination, and the folder in which to prepare it.
fn resolve(destination: &Path) -> Result<(PathBuf, PathBuf)> {
    let (target, existing) = real_path(destination)?;
    let is_empty = || target.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    match target.parent() {
        _ if target != existing && existing.is_dir() => Ok((target, existing)),
        Some(parent) if is_empty() && std::env::current_dir().is_ok_and(|here| here != target) => {
            Ok((target.clone(), parent.into()))
        }
        _ => Err(Error::input(format!(
            "{} is in use; give a new folder, or an empty one other than the current one",
            destination.display()
        ))),
    }
}

/// Takes the permits, because this is the act that they permit.
fn put_in_place(_: Vec<Permit>, root: &Path, target: &Path) -> Result<()> {
    if let Ok(empty) = target.metadata() {
        fs::set_permissions(root, empty.permissions()).storing(target)?;
    }
    fs::create_dir_all(crate::env::files::parent_of(target))
        .and_then(|()| fs::rename(root, target))
        .storing(target)
}
