//! Finding what is held in repositories, installed trees and package files.

mod declared;
mod installed;
mod manifests;
pub(crate) mod package_file;
mod reading;
mod walk;

use std::{
    collections::BTreeMap,
    collections::{HashMap, HashSet},
    path::{Path, PathBuf},
};

use lazaret_format::{Request, Subject, internal::codec};
use rayon::prelude::*;
use regex::RegexSet;
use serde::Serialize;

use super::{
    Format, List, NoticeKind, Place, check,
    dependency_files::{Known, Reading},
};
use crate::{Error, Reason, Refusal, Result, client::marks::Marks, client::source::Source};
use manifests::Locks;
use walk::{Kind, Walk};

/// Files that are read side by side, and entries that then wait for their decisions.
const FILES_AT_ONCE: usize = 64;
const ENTRIES_AT_ONCE: usize = 50_000;

/// A place in a file.
#[derive(Clone, Serialize)]
pub(crate) struct Location {
    #[serde(serialize_with = "lossy")]
    pub file: PathBuf,
    #[serde(flatten)]
    pub place: Place,
}

fn lossy<S: serde::Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&path.to_string_lossy())
}

pub(crate) struct Held {
    pub location: Location,
    pub subject: Subject,
    pub refusal: Refusal,
}

#[derive(Serialize)]
pub(crate) struct Unchecked {
    #[serde(flatten)]
    pub location: Location,
    pub message: String,
    /// Set if a file, or a part of one, could not be read at all.
    pub unreadable: bool,
    /// The package, if its version is left open. Once the scan is done, only if some of its versions are held.
    #[serde(skip)]
    pub may_be_held: Option<Subject>,
}

#[derive(Serialize)]
pub(crate) struct FileRead {
    #[serde(serialize_with = "lossy")]
    pub file: PathBuf,
    pub entries: usize,
}

#[derive(Default)]
pub(crate) struct Findings {
    pub held: Vec<Held>,
    pub unchecked: Vec<Unchecked>,
    /// The dependency files.
    pub read: Vec<FileRead>,
    pub installed_packages: usize,
    pub installed_files: usize,
    pub package_files: usize,
    /// Those that have a mark beside them, where marks are obeyed.
    pub marked_files: usize,
}

pub(crate) struct Scan<'a> {
    pub source: &'a Source,
    pub marks: Option<&'a Marks>,
    pub request: &'a (dyn Fn(Subject, Vec<Subject>) -> Result<Request> + Sync),
    /// Paths that match one of these are not looked into.
    pub excluded: RegexSet,
    /// Whether the files of installed packages are hashed.
    pub hashes_installed: bool,
}

/// One entry of a file. Its `id` is the same wherever it has the same names.
struct Entry {
    id: u128,
    place: Place,
    names: Vec<Subject>,
}

#[derive(Default)]
struct Progress {
    findings: Findings,
    locks: Locks,
    manifests: Vec<(PathBuf, &'static str)>,
    /// Each file, whether it includes others, and its entries.
    waiting: Vec<(PathBuf, bool, Vec<Entry>)>,
    /// Repositories share most of their packages, so each is asked about once.
    asked: HashSet<u128>,
    refused: HashMap<u128, Refusal>,
}

impl Entry {
    fn of(place: Place, names: Vec<Subject>) -> Self {
        let id = u128::from_le_bytes(blake3::hash(&codec::encode(&names)).as_bytes().as_chunks().0[0]);
        Self { id, place, names }
    }
}

fn entries_of(list: &List) -> Vec<Entry> {
    check::entries(list).map(|(place, names)| Entry::of(place, names)).collect()
}

impl Scan<'_> {
    pub fn run(&self, paths: &[PathBuf]) -> Result<Findings> {
        let mut progress = Progress::default();
        if let Some(marks) = self.marks {
            self.check_marked(marks, paths, &mut progress)?;
        }
        let mut walk = Walk::new(paths, &self.excluded)?.peekable();
        while walk.peek().is_some() {
            let mut files = Vec::new();
            for (path, kind) in walk.by_ref() {
                match kind {
                    Kind::Known(Known { reading: Reading::Manifest(locks), .. }) => {
                        progress.manifests.push((path, locks))
                    }
                    Kind::Installed if !self.hashes_installed => {}
                    kind => files.push((path, kind)),
                }
                if files.len() == FILES_AT_ONCE {
                    break;
                }
            }
            let read = |(path, kind): &(PathBuf, Kind)| {
                reading::read(path, kind).map(|list| (entries_of(&list), list.notices))
            };
            let lists = Vec::from_par_iter(files.par_iter().map(read));
            files.into_iter().zip(lists).for_each(|((path, kind), read)| progress.take(path, &kind, read));
            if progress.waiting.len() > ENTRIES_AT_ONCE / 8
                || progress.waiting.iter().map(|(.., entries)| entries.len()).sum::<usize>() > ENTRIES_AT_ONCE
            {
                self.decide(&mut progress)?;
            }
        }
        self.decide(&mut progress)?;
        let mut findings = progress.finish();
        self.name_held_versions(&mut findings.unchecked);
        Ok(findings)
    }

    fn name_held_versions(&self, gaps: &mut [Unchecked]) {
        let held = check::held_versions(self.source, gaps.iter().filter_map(|gap| gap.may_be_held.as_ref()));
        for gap in gaps {
            match gap.may_be_held.as_ref().and_then(|package| held.get(package)) {
                Some(remark) => gap.message += remark,
                None => gap.may_be_held = None,
            }
        }
    }

    /// This walk comes first, since a mark binds its digests wherever they are found.
    fn check_marked(&self, marks: &Marks, paths: &[PathBuf], progress: &mut Progress) -> Result<()> {
        let mut walk = Walk::new(paths, &self.excluded)?;
        walk.plain = Some(Vec::from_iter(
            paths.iter().filter(|path| path.is_file()).map(|path| (path.clone(), false)),
        ));
        walk.by_ref().for_each(drop);
        let read = |file: &PathBuf| Ok((file.clone(), Some(marks.read_beside(file)?)));
        let mut files = walk.marked.iter().map(read).collect::<Result<BTreeMap<_, _>>>()?;
        // A copy needs no mark of its own. What is hashed later anyway is left until then.
        if marks.remembers_any() {
            for (file, _) in walk
                .plain
                .into_iter()
                .flatten()
                .filter(|(_, is_installed)| !(*is_installed && self.hashes_installed))
            {
                files.entry(file).or_default();
            }
        }
        for (file, seen) in files.into_iter().filter(|(file, _)| file.is_file()) {
            let subject = match crate::subject_of_file(&file) {
                Ok(subject) => subject,
                Err(error) => {
                    progress.note(&file, Place::default(), error, true);
                    continue;
                }
            };
            let is_marked = seen.is_some();
            progress.findings.marked_files += usize::from(is_marked);
            match marks.refusal(&(self.request)(subject.clone(), Vec::new())?, &seen.unwrap_or_default()) {
                Some(refusal) if matches!(refusal.reason, Reason::Marked(_)) => {
                    let location = Location { file, place: Place::default() };
                    progress.findings.held.push(Held { location, subject, refusal });
                }
                Some(doubt) => return Err(Error::unavailable(doubt)),
                None if is_marked => {
                    progress.waiting.push((file, false, vec![Entry::of(Place::default(), vec![subject])]))
                }
                None => {}
            }
        }
        Ok(())
    }

    fn decide(&self, progress: &mut Progress) -> Result<()> {
        let waiting = std::mem::take(&mut progress.waiting);
        let new = Vec::from_iter(
            waiting.iter().flat_map(|(.., entries)| entries).filter(|entry| progress.asked.insert(entry.id)),
        );
        let names = Vec::from_iter(new.iter().map(|entry| &entry.names[..]));
        for (entry, refusal) in
            new.iter().zip(check::refusals_side_by_side(&names, self.source, self.marks, self.request)?)
        {
            match refusal {
                Some(refusal) if matches!(refusal.reason, Reason::Quarantined(_) | Reason::Marked(_)) => {
                    drop(progress.refused.insert(entry.id, refusal))
                }
                Some(refusal) => return Err(Error::unavailable(refusal.explanation())),
                None => {}
            }
        }
        for (path, includes, entries) in waiting {
            for Entry { id, mut place, mut names } in entries {
                let Some(refusal) = progress.refused.get(&id).cloned() else { continue };
                let included = place
                    .part
                    .as_ref()
                    .filter(|_| includes)
                    .map(|name| path.with_file_name(name))
                    .filter(|other| other.is_file());
                place.part = place.part.filter(|_| included.is_none());
                let location = Location { file: included.unwrap_or_else(|| path.clone()), place };
                progress.findings.held.push(Held { location, subject: names.swap_remove(0), refusal });
            }
        }
        Ok(())
    }
}

impl Progress {
    fn note(&mut self, file: &Path, place: Place, message: impl ToString, unreadable: bool) {
        let location = Location { file: file.into(), place };
        self.findings.unchecked.push(Unchecked {
            location,
            message: message.to_string(),
            unreadable,
            may_be_held: None,
        });
    }

    fn take(&mut self, path: PathBuf, kind: &Kind, read: Result<(Vec<Entry>, Vec<super::Notice>)>) {
        let (entries, notices) = match read {
            Ok(read) => read,
            Err(error) => return self.note(&path, Place::default(), error, true),
        };
        let (own, gaps): (Vec<_>, Vec<_>) =
            notices.into_iter().partition(|notice| notice.kind == NoticeKind::Own);
        for gap in gaps {
            self.findings.unchecked.push(Unchecked {
                location: Location { file: path.clone(), place: gap.place },
                message: gap.message,
                unreadable: gap.kind == NoticeKind::Invalid,
                may_be_held: gap.unpinned,
            });
        }
        match kind {
            Kind::NpmPackage | Kind::PythonPackage => self.findings.installed_packages += 1,
            Kind::Installed => self.findings.installed_files += 1,
            Kind::PackageFile => self.findings.package_files += 1,
            Kind::Perhaps | Kind::Skipped(_) if entries.is_empty() => {}
            _ => {
                self.findings.read.push(FileRead { file: path.clone(), entries: entries.len() });
                // One that locks nothing was written for something else, or before the manifest had dependencies.
                if !entries.is_empty() || !own.is_empty() {
                    let members = own.into_iter().filter_map(|notice| notice.place.part).collect();
                    self.locks.add(&path, members, entries.iter().filter_map(|entry| entry.names.first()));
                }
            }
        }
        self.waiting.push((path, matches!(kind, Kind::Dependencies(Format::Requirements)), entries));
    }

    fn finish(mut self) -> Findings {
        for (path, locks) in std::mem::take(&mut self.manifests) {
            if let Some(why) = self.locks.gap(&path, locks) {
                self.note(&path, Place::default(), why, false);
            }
        }
        // A file that another includes is read twice.
        let mut seen = HashSet::new();
        self.findings.held.retain(|Held { location, subject, .. }| {
            seen.insert((location.file.clone(), location.place.to_string(), subject.clone()))
        });
        self.findings
    }
}
