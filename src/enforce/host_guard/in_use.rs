//! Finds the running processes that have a held file open or mapped. The guard cannot stop those, only tell of them.

use std::{
    collections::{HashMap, HashSet},
    fs::File,
    io::Read,
    os::{fd::AsFd, unix::fs::OpenOptionsExt},
    path::{Path, PathBuf},
};

use lazaret_format::Subject;

use super::{
    judge::Judge,
    mounts::{Mount, table_of},
    process::Process,
    version::{FileId, Version},
};
use crate::{Authorizer, Result, enforce::hosts::InUse, subject_of};

/// One larger file would hold up the whole search. Most that are in use have been hashed already.
const HASHED_BYTES_MAX: u64 = 1 << 30;

#[derive(Default)]
pub(super) struct Search {
    /// The files that were in use last time, so that none is hashed for each search. `None` is not covered.
    subjects: HashMap<Version, Option<Subject>>,
    /// What was found last time.
    told: HashSet<(Process, FileId)>,
}

impl Search {
    /// Those that the last search did not find.
    pub fn find_new(
        &mut self,
        judge: &Judge,
        authorizer: &Authorizer,
        devices: &HashSet<u64>,
    ) -> Result<Vec<InUse>> {
        let (mut subjects, mut told, mut found) = (HashMap::new(), HashSet::new(), Vec::new());
        let own_mounts = table_of(Process::this());
        // The guard has each file open that it is asked about.
        for process in Process::all().filter(|process| *process != Process::this()) {
            for (link, version, is_mapped) in files_of(process, devices, &own_mounts) {
                let subject = subjects.entry(version).or_insert_with(|| {
                    let hashed =
                        || self.subjects.remove(&version).unwrap_or_else(|| hash(judge, &link, &version));
                    judge.digests.subject(&version).or_else(hashed)
                });
                let Some(subject) = subject else { continue };
                if told.contains(&(process, version.file)) || !authorizer.has_lineage(subject)? {
                    continue;
                }
                let actor = process.user().and_then(|user| judge.actors.name_of(user).ok());
                let mut quarantines = Vec::new();
                for action in judge.settings.coverage.actions() {
                    let request = judge.settings.request(action, subject, actor.clone())?;
                    quarantines.extend(authorizer.holding_artifact(&request)?);
                }
                quarantines.sort_unstable();
                quarantines.dedup();
                if quarantines.is_empty() {
                    continue;
                }
                told.insert((process, version.file));
                let text = |path: Option<PathBuf>| path.unwrap_or_default().to_string_lossy().into_owned();
                found.extend((!self.told.contains(&(process, version.file))).then(|| InUse {
                    process: process.0,
                    program: text(process.program()),
                    actor,
                    path: text(link.read_link().ok()),
                    mapped: is_mapped,
                    subject: subject.to_string(),
                    quarantines: quarantines.iter().map(ToString::to_string).collect(),
                }));
            }
        }
        *self = Self { subjects, told };
        Ok(found)
    }
}

/// A link to each of its files on the guarded file systems, and whether that is mapped.
/// No other file is looked at, since its server may hang.
fn files_of(process: Process, devices: &HashSet<u64>, own_mounts: &[Mount]) -> Vec<(PathBuf, Version, bool)> {
    let mounts = table_of(process);
    let is_guarded = |mount: &&Mount| devices.contains(&mount.device) || mount.is_overlay();
    let guarded = Vec::from_iter(mounts.iter().chain(own_mounts).filter(is_guarded));
    let mut seen = HashSet::new();
    let mapped = process.mappings().into_iter().filter(|mapping| {
        guarded.iter().any(|mount| mount.device == mapping.file.device) && seen.insert(mapping.file)
    });
    let open = process.descriptors().filter(|(_, id)| guarded.iter().any(|mount| mount.id == *id));
    let links = mapped.map(|mapping| (mapping.link, true)).chain(open.map(|(link, _)| (link, false)));
    let described = links.filter_map(|(link, is_mapped)| {
        let version = Version::at(&link).ok().filter(|version| version.is_regular() && version.bytes > 0)?;
        Some((link, version, is_mapped))
    });
    described.collect()
}

/// `None` too if the process has closed the file meanwhile.
fn hash(judge: &Judge, link: &Path, version: &Version) -> Option<Subject> {
    // The number may have been reused for a pipe.
    let file = File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(link).ok()?;
    Version::of(&file).ok().filter(|now| now.file == version.file)?;
    let path = link.read_link().ok()?;
    judge.settings.coverage.asks(file.as_fd(), version, &path, false).ok()?.first()?;
    if version.bytes > HASHED_BYTES_MAX {
        tracing::warn!(
            "{} is in use, and too large to check now; it is checked when it is next opened",
            path.display()
        );
        return None;
    }
    subject_of(file.take(HASHED_BYTES_MAX)).ok()
}
