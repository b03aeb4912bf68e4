//! Takes permits without delaying their answers, and keeps them in the folder until they are on the chain.

use std::{
    collections::HashSet,
    fs,
    io::Write,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::{Arc, Once},
    time::Duration,
};

use lazaret_format::{Hash, Timestamp, limits::DAY_MS};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{
    Door,
    batch::{Allowed, Details},
};
use crate::{
    Error, Permit, Result,
    base::at_path::AtPath,
    env::{files, owner},
};

const SPOOLING_INTERVAL: Duration = Duration::from_millis(100);
const WAITING_MAX: usize = 20_000;
/// With more in one day, some are recorded again.
const SEEN_MAX: usize = 400_000;
const SPOOL_BYTES_MAX: u64 = 256 << 20;
const SPOOL: &str = "waiting";
const SENDING: &str = "sending";
/// It is there while a process records, so the next one finds it only after a crash.
const RUNNING: &str = "running";
/// The day, and then a digest of each permit of that day.
const SEEN: &str = "seen";

/// A line of the spool.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Line {
    Permit(Box<Allowed<Details>>),
    Lost(u64),
    Crash,
}

type Likeness = [u8; 16];

#[derive(Default)]
struct Memory {
    day: u64,
    seen: HashSet<Likeness>,
    waiting: Vec<(Likeness, Line)>,
    lost: u64,
}

#[derive(Default)]
struct Files {
    is_running: bool,
    /// The day of the file of those seen, once that has been read.
    day: Option<u64>,
    has_failed: bool,
}

pub(crate) struct Recorder {
    folder: PathBuf,
    memory: Mutex<Memory>,
    /// Held while the folder is written. No answer waits for it.
    files: Mutex<Files>,
    spooler: Once,
}

/// Feeds what a value hashes to BLAKE3, whose digests are the same in every process.
struct Feed(Vec<u8>);

impl std::hash::Hasher for Feed {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    fn finish(&self) -> u64 {
        0
    }
}

fn likeness(day: u64, permit: &Permit, door: &Door) -> Likeness {
    let (request, mut feed) = (permit.request(), Feed(Vec::with_capacity(256)));
    let asked =
        (request.subjects(), request.action(), request.actor(), request.consumer(), request.classes());
    std::hash::Hash::hash(&(day, asked, door), &mut feed);
    let digest = Hash::of_content(&feed.0);
    std::array::from_fn(|position| digest.0[position])
}

impl Recorder {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, memory: Mutex::default(), files: Mutex::default(), spooler: Once::new() }
    }

    /// Takes the permit, unless one like it has been taken today. It touches no file.
    pub(super) fn take(self: &Arc<Self>, permit: &Permit, door: &Door, now: Timestamp) {
        let day = now.since(Timestamp(0)) / DAY_MS;
        let likeness = likeness(day, permit, door);
        let mut memory = self.memory.lock();
        if memory.day != day || memory.seen.len() >= SEEN_MAX {
            memory.day = day;
            memory.seen.clear();
        }
        if memory.seen.contains(&likeness) {
            return;
        }
        if memory.waiting.len() >= WAITING_MAX {
            memory.lost += 1;
            return;
        }
        memory.seen.insert(likeness);
        memory.waiting.push((likeness, Line::Permit(door.record_of(permit, now).into())));
        drop(memory);
        self.spooler.call_once(|| self.start_spooling());
    }

    fn start_spooling(self: &Arc<Self>) {
        let recorder = Arc::downgrade(self);
        let spool = move || {
            std::thread::sleep(SPOOLING_INTERVAL);
            recorder.upgrade().map(|recorder| recorder.spool())
        };
        let thread = std::thread::Builder::new().name("permits".into());
        if let Err(error) = thread.spawn(move || while spool().is_some() {}) {
            tracing::warn!("permits wait in memory until they are recorded, for want of a thread: {error}");
        }
    }

    /// Moves what waits in memory to the folder. What cannot be moved is counted as lost.
    pub fn spool(&self) {
        let mut files = self.files.lock();
        let (day, mut waiting, lost) = {
            let mut memory = self.memory.lock();
            (memory.day, std::mem::take(&mut memory.waiting), std::mem::take(&mut memory.lost))
        };
        if waiting.is_empty() && lost == 0 {
            return;
        }
        let written = self.write(&mut files, day, &mut waiting, lost);
        if let Err(error) = &written {
            let mut memory = self.memory.lock();
            memory.lost += lost + waiting.len() as u64;
            waiting.iter().for_each(|(likeness, _)| _ = memory.seen.remove(likeness));
            if !files.has_failed {
                tracing::warn!("permits are being counted, and not recorded: {error}");
            }
        }
        files.has_failed = written.is_err();
    }

    fn write(
        &self,
        files: &mut Files,
        day: u64,
        waiting: &mut Vec<(Likeness, Line)>,
        lost: u64,
    ) -> Result<()> {
        let _acting = owner::act_in(&self.folder);
        self.mark_running(files)?;
        if files.day != Some(day) {
            let earlier = self.seen_on(day)?;
            waiting.retain(|(likeness, _)| !earlier.contains(likeness));
            let mut memory = self.memory.lock();
            memory.waiting.retain(|(likeness, _)| !earlier.contains(likeness));
            memory.seen.extend(earlier);
            files.day = Some(day);
        }
        let is_full = self.spool_bytes() > SPOOL_BYTES_MAX;
        if is_full && !waiting.is_empty() {
            return Err(Error::unavailable(format!(
                "{} is full; check that the ledger can be written",
                self.folder.display()
            )));
        }
        let lost = (lost > 0).then_some(Line::Lost(lost));
        self.append_lines(waiting.iter().map(|(_, line)| line).chain(&lost))?;
        // Without this they are only recorded twice.
        let seen = Vec::from_iter(waiting.iter().flat_map(|(likeness, _)| *likeness));
        append(&self.folder.join(SEEN), &seen).unwrap_or_else(|error| tracing::warn!("{error}"));
        Ok(())
    }

    /// What earlier processes took on that day.
    fn seen_on(&self, day: u64) -> Result<HashSet<Likeness>> {
        let (path, start) = (self.folder.join(SEEN), day.to_be_bytes());
        let file = files::read(&path, 8 + SEEN_MAX * size_of::<Likeness>()).unwrap_or_default();
        match file.strip_prefix(&start).map(<[u8]>::as_chunks) {
            Some((seen, [])) => Ok(seen.iter().copied().collect()),
            _ => files::remove_if_there(&path).and_then(|()| append(&path, &start)).map(|()| HashSet::new()),
        }
    }

    fn append_lines<'a>(&self, lines: impl Iterator<Item = &'a Line>) -> Result<()> {
        let mut text = Vec::new();
        for line in lines {
            // The line before may have been torn.
            text.push(b'\n');
            serde_json::to_writer(&mut text, line).map_err(Error::unavailable)?;
        }
        if text.is_empty() { Ok(()) } else { append(&self.folder.join(SPOOL), &text) }
    }

    fn mark_running(&self, files: &mut Files) -> Result<()> {
        if !files.is_running {
            files::create_private_dir(&self.folder)?;
            self.count_crash()?;
            append(&self.folder.join(RUNNING), &[])?;
            files.is_running = true;
        }
        Ok(())
    }

    fn count_crash(&self) -> Result<()> {
        let mark = self.folder.join(RUNNING);
        if mark.exists() {
            self.append_lines([Line::Crash].iter()).and_then(|()| files::remove_if_there(&mark))
        } else {
            Ok(())
        }
    }

    /// From now on a crash is counted, even before the first permit.
    pub fn begin(&self) -> Result<()> {
        let _acting = owner::act_in(&self.folder);
        self.mark_running(&mut self.files.lock())
    }

    /// Spools the rest, while the folder is still this process's.
    pub fn end(&self) {
        self.spool();
        let _acting = owner::act_in(&self.folder);
        if std::mem::take(&mut self.files.lock().is_running) {
            files::remove_if_there(&self.folder.join(RUNNING))
                .unwrap_or_else(|error| tracing::warn!("{error}"));
        }
    }

    /// How much waits in the folder.
    pub fn spool_bytes(&self) -> u64 {
        let length = |name| self.folder.join(name).metadata().map_or(0, |found| found.len());
        length(SPOOL) + length(SENDING)
    }

    /// The file of the oldest lines, to which nothing more is added. The caller removes it once it is recorded.
    pub(super) fn oldest(&self) -> Result<Option<PathBuf>> {
        self.spool();
        let (_acting, files) = (owner::act_in(&self.folder), self.files.lock());
        if !files.is_running {
            self.count_crash()?;
        }
        let (spool, sending) = (self.folder.join(SPOOL), self.folder.join(SENDING));
        if !sending.exists() && spool.exists() {
            fs::rename(&spool, &sending).storing(&spool)?;
        }
        Ok(sending.exists().then_some(sending))
    }

    /// Drops the day's digests from the folder, since a name could be guessed from them.
    pub fn forget_seen(&self) -> Result<()> {
        let _acting = owner::act_in(&self.folder);
        let mut files = self.files.lock();
        files.day = None;
        files::remove_if_there(&self.folder.join(SEEN))
    }
}

fn append(path: &Path, bytes: &[u8]) -> Result<()> {
    let file = fs::File::options().append(true).create(true).mode(files::SECRET).open(path);
    file.and_then(|mut file| file.write_all(bytes)).storing(path)
}
