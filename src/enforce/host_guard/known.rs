//! The files that this host has cleared under a fresh head. They are kept on disk, so the policy's `known` grace
//! outlasts a restart.

use std::{fs::File, io::Write, os::unix::fs::OpenOptionsExt, path::PathBuf};

use lazaret_format::Hash;
use parking_lot::Mutex;

use super::digests::Hashed;
use crate::{
    Result,
    base::{at_path::AtPath, lately::Lately},
    env::{files, owner},
    store::Folder,
};

const FILES_KEPT: usize = 100_000;
/// The list is written afresh once it is this long.
const LISTED_MAX: usize = 4 * FILES_KEPT;

type Mark = [u8; 16];

pub(super) struct Known {
    path: PathBuf,
    marks: Mutex<Lately<Mark, ()>>,
    /// Apart from the marks, so that a slow disk holds up no decision.
    list: Mutex<List>,
}

#[derive(Default)]
struct List {
    file: Option<File>,
    length: usize,
    has_warned: bool,
}

/// A device's number may differ after a boot, and an inode's does not.
fn mark_of(hashed: &Hashed) -> Mark {
    let named = format!("{} {}", hashed.version.file.inode, hashed.subject);
    Hash::of_content(named.as_bytes()).0.as_chunks().0[0]
}

impl Known {
    /// A list that cannot be read only makes the guard refuse more.
    pub fn load(folder: &Folder) -> Self {
        let path = folder.join("guard-known");
        let mut marks = Lately::new(FILES_KEPT);
        if path.exists() {
            match files::read(&path, 2 * LISTED_MAX * size_of::<Mark>()) {
                Ok(bytes) => bytes.as_chunks().0.iter().for_each(|mark| _ = marks.insert(*mark, ())),
                Err(error) => tracing::warn!("no file counts as known yet: {error}"),
            }
        }
        Self { path, marks: Mutex::new(marks), list: Mutex::default() }
    }

    pub fn has(&self, hashed: &Hashed) -> bool {
        self.marks.lock().contains(&mark_of(hashed))
    }

    /// Returns the mark if it is yet to be [written](Self::write).
    pub fn add(&self, hashed: &Hashed) -> Option<Mark> {
        Some(mark_of(hashed)).filter(|mark| self.marks.lock().insert(*mark, ()))
    }

    pub fn write(&self, mark: Mark) {
        let list = &mut *self.list.lock();
        let written = match list.file.take().filter(|_| list.length < LISTED_MAX) {
            Some(mut file) => file.write_all(&mark).storing(&self.path).map(|()| (file, list.length + 1)),
            None => self.write_all(),
        };
        match written {
            Ok((file, length)) => *list = List { file: Some(file), length, has_warned: false },
            Err(error) if !std::mem::replace(&mut list.has_warned, true) => {
                tracing::warn!("newly cleared files are known only until the guard stops: {error}");
            }
            Err(_) => {}
        }
    }

    fn write_all(&self) -> Result<(File, usize)> {
        let marks = Vec::from_iter(self.marks.lock().iter().map(|(mark, ())| *mark));
        files::write(&self.path, files::SECRET, marks.as_flattened())?;
        let _acting = owner::act_in(&self.path);
        let file = File::options().append(true).mode(files::SECRET).open(&self.path).storing(&self.path)?;
        Ok((file, marks.len()))
    }
}
