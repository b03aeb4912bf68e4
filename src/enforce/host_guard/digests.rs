//! The digests of files, kept for as long as nobody can have changed them.
//!
//! Times do not show a write through a shared mapping. But every writer must open the file first, and the guard
//! sees that open and forgets the file.

use std::{
    collections::HashSet,
    io::{self, Read},
    os::fd::BorrowedFd,
};

use lazaret_format::Subject;
use nix::sys::statfs::{OVERLAYFS_SUPER_MAGIC, fstatfs};
use parking_lot::Mutex;

use super::{
    kernel::{Writers, writers_of},
    version::{FileId, Version},
};
use crate::{base::lately::Lately, subject_of};

const FILES_KEPT: usize = 14_000;
/// After this much, hashing goes on only if somebody still wants the answer.
const CHECK_EVERY_BYTES: u64 = 64 << 20;

pub(super) struct Digests(Mutex<Table>);

struct Table {
    files: Lately<FileId, Kept>,
    /// Tells a hashing that was begun before the file was forgotten from one that was begun after.
    last_ticket: u64,
}

struct Kept {
    version: Version,
    ticket: u64,
    /// `None` while it is being hashed.
    subject: Option<Subject>,
    /// The generation of passes in which it was found to be free for everyone.
    cleared_in: Option<u64>,
}

pub(super) struct Hashed {
    pub subject: Subject,
    pub version: Version,
    /// Whether its size or its time changed while it was read.
    pub has_changed: bool,
    /// Whether somebody could write to it while it was read.
    pub had_writers: bool,
}

impl Digests {
    pub fn new() -> Self {
        Self(Mutex::new(Table { files: Lately::new(FILES_KEPT), last_ticket: 0 }))
    }

    fn with<T>(&self, version: &Version, work: impl FnOnce(&mut Kept) -> T) -> Option<T> {
        self.0.lock().files.get(&version.file).filter(|kept| kept.version == *version).map(work)
    }

    pub fn subject(&self, version: &Version) -> Option<Subject> {
        self.with(version, |kept| kept.subject.clone())?
    }

    pub fn is_cleared(&self, version: &Version, generation: u64) -> bool {
        self.with(version, |kept| kept.cleared_in) == Some(Some(generation))
    }

    pub fn set_cleared(&self, hashed: &Hashed, generation: u64) {
        self.with(&hashed.version, |kept| {
            kept.cleared_in = (kept.subject.as_ref() == Some(&hashed.subject)).then_some(generation);
        });
    }

    pub fn forget(&self, file: &FileId) {
        self.0.lock().files.remove(file);
    }

    pub fn forget_all_but(&self, devices: &HashSet<u64>) {
        self.0.lock().files.retain(|file| devices.contains(&file.device));
    }

    /// The file's digests as it is now, which are read only if they are not kept.
    pub fn hash(&self, file: BorrowedFd, is_wanted: &dyn Fn() -> bool) -> io::Result<Hashed> {
        let version = Version::of(file)?;
        if let Some(subject) = self.subject(&version) {
            return Ok(Hashed { subject, version, has_changed: false, had_writers: false });
        }
        // A writer from before the ticket is found next, and a later one takes the ticket away.
        let ticket = self.begin(version);
        let writers = writers_of(file);
        let subject = subject_of(Whole { file, offset: 0, is_wanted })?;
        let has_changed = Version::of(file)? != version;
        // An overlay's files can be written in the layer below, unseen.
        let can_last = writers == Writers::None
            && !has_changed
            && (version.only_root_can_write() || fstatfs(file)?.filesystem_type() != OVERLAYFS_SUPER_MAGIC);
        let is_undisturbed = self.with(&version, |kept| {
            if kept.ticket == ticket && can_last {
                kept.subject = Some(subject.clone());
            }
            kept.ticket == ticket
        });
        let had_writers =
            writers == Writers::Some || (writers == Writers::None && is_undisturbed != Some(true));
        Ok(Hashed { subject, version, has_changed, had_writers })
    }

    fn begin(&self, version: Version) -> u64 {
        let table = &mut *self.0.lock();
        if let Some(kept) = table.files.get(&version.file).filter(|kept| kept.version == version) {
            return kept.ticket;
        }
        table.last_ticket += 1;
        table.files.insert(
            version.file,
            Kept { version, ticket: table.last_ticket, subject: None, cleared_in: None },
        );
        table.last_ticket
    }
}

/// Reads from the start, wherever an earlier reading of the same descriptor ended.
struct Whole<'a> {
    file: BorrowedFd<'a>,
    offset: u64,
    is_wanted: &'a dyn Fn() -> bool,
}

impl Read for Whole<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = nix::sys::uio::pread(self.file, buffer, self.offset as i64)?;
        let before = self.offset;
        self.offset += length as u64;
        if before / CHECK_EVERY_BYTES != self.offset / CHECK_EVERY_BYTES && !(self.is_wanted)() {
            return Err(io::Error::other("nobody waits for it any more"));
        }
        Ok(length)
    }
}
