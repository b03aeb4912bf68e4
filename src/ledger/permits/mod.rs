//! Recording what was allowed. A note on the chain turns it on for every enforcement point of the ledger.

pub(crate) mod batch;
mod recorder;

use std::{
    io::{BufRead, BufReader, Seek, SeekFrom},
    path::Path,
    sync::{Arc, OnceLock},
};

use lazaret_format::{Body, Hash, Timestamp, fold_actor};
use parking_lot::Mutex;

use super::Ledger;
use crate::{
    Error, Permit, Result,
    base::at_path::AtPath,
    env::{files, keys, owner},
    store::Folder,
};
use batch::{Allowed, Coverage, Delivery, Details, topic};
use recorder::Line;
pub(crate) use recorder::Recorder;

/// The folder of what waits to be recorded. It has names in the clear, so no backup takes it.
pub(crate) const FOLDER: &str = "permits";
pub(crate) const ROUTE: &str = "/api/v1/permits";
pub(crate) const VIA_COMMAND: &str = "command";
/// The enforcement point of a process that is neither a server nor a guard.
const COMMANDS: &str = "commands";
const BATCH_PERMITS_MAX: usize = 2_000;
const BATCH_BYTES_MAX: usize = 1 << 20;
const LABEL_BYTES_MAX: usize = 300;
const PATH_BYTES_MAX: usize = 4_096;

/// The way by which a request came.
#[derive(Clone, Copy, Default, Hash)]
pub(crate) struct Door<'a> {
    pub kind: &'a str,
    /// Which gate, proxy or webhook.
    pub name: Option<&'a str>,
    pub token: Option<&'a str>,
    pub path: Option<&'a str>,
}

impl<'a> Door<'a> {
    pub fn of(kind: &'a str) -> Self {
        Self { kind, ..Self::default() }
    }

    fn record_of(&self, permit: &Permit, time: Timestamp) -> Allowed<Details> {
        let request = permit.request();
        let end_of =
            |path: &str| path[path.ceil_char_boundary(path.len().saturating_sub(PATH_BYTES_MAX))..].into();
        Allowed {
            time,
            size: permit.size(),
            subjects: request.subjects().into(),
            action: request.action().into(),
            consumer: request.consumer().map(String::from),
            classes: request.classes().clone(),
            via: self.name.map_or_else(|| self.kind.into(), |name| format!("{}/{name}", self.kind)),
            details: Some(Details {
                actor: request.actor().map(String::from),
                token: self.token.map(String::from),
                delivered_by: None,
                path: self.path.map(end_of),
            }),
        }
    }
}

/// Takes a follower's batches to its source, and gives the entry of each.
pub(crate) type Courier = Box<dyn Fn(&Delivery) -> Result<u64> + Send + Sync>;

/// A server or a guard that records, and since when.
#[derive(Clone)]
pub(crate) struct Shift {
    pub point: String,
    pub since: Timestamp,
}

pub(crate) struct Permits {
    pub recorder: Arc<Recorder>,
    pub shift: Mutex<Option<Shift>>,
    pub courier: OnceLock<Courier>,
    /// How much of the oldest file has been recorded. It is held while more is.
    sent_bytes: Mutex<u64>,
}

impl Permits {
    pub(super) fn of(folder: &Folder) -> Self {
        Self {
            recorder: Recorder::new(folder.join(FOLDER)).into(),
            shift: Mutex::default(),
            courier: OnceLock::new(),
            sent_bytes: Mutex::default(),
        }
    }
}

impl Drop for Permits {
    fn drop(&mut self) {
        self.recorder.end();
    }
}

impl Ledger {
    pub(crate) fn permits(&self) -> &Permits {
        &self.0.permits
    }

    /// Keeps a record of the permit, if the ledger records them. It never waits for a disk.
    pub(crate) fn note_permit(&self, permit: &Permit, door: &Door) {
        if self.records_permits() {
            self.permits().recorder.take(permit, door, self.clock().now());
        }
    }

    /// Puts on the chain the permits that wait in the folder, and learns whether the ledger still records them.
    ///
    /// A server does this by itself. A program that keeps a ledger or a follower open should call it every few seconds.
    pub fn record_permits(&self) -> Result<()> {
        self.heed_notes()?;
        self.send_permits().map(drop)
    }

    /// Records what waits, and returns how many batches that took.
    pub(crate) fn send_permits(&self) -> Result<usize> {
        let mut batches = 0;
        if !self.has_recorded_permits() || self.folder().refuse_copy().is_err() {
            return Ok(batches);
        }
        let mut sent_bytes = self.permits().sent_bytes.lock();
        // One file may be left from an attempt that failed.
        for _ in 0..2 {
            let Some(path) = self.permits().recorder.oldest()? else { break };
            while let Some((delivery, end)) = self.read_delivery(&path, *sent_bytes)? {
                self.record_delivery(&delivery)?;
                (*sent_bytes, batches) = (end, batches + 1);
            }
            let _acting = owner::act_in(&path);
            files::remove_if_there(&path)?;
            *sent_bytes = 0;
        }
        Ok(batches)
    }

    /// The same, for a caller whose own work matters more.
    pub(crate) fn try_send_permits(&self) {
        if let Err(error) = self.send_permits() {
            tracing::warn!("some permits still wait to be recorded: {error}");
        }
    }

    /// A batch with no permits, which says that this enforcement point has recorded until now.
    pub(crate) fn empty_delivery(&self) -> Delivery {
        let until = self.clock().now();
        let Shift { point, since } =
            self.permits().shift.lock().clone().unwrap_or(Shift { point: COMMANDS.into(), since: until });
        let coverage = Coverage { point, since: since.min(until), until, lost: 0, crashes: 0 };
        Delivery { coverage, permits: Vec::new() }
    }

    /// The batch that starts `start` bytes into a file of the spool, and where it ends.
    fn read_delivery(&self, path: &Path, start: u64) -> Result<Option<(Delivery, u64)>> {
        let _acting = owner::act_in(path);
        let mut file = files::open(path).storing(path)?;
        file.seek(SeekFrom::Start(start)).storing(path)?;
        let (mut delivery, mut bytes) = (self.empty_delivery(), 0);
        let (mut reader, mut line) = (BufReader::new(file), Vec::new());
        while bytes < BATCH_BYTES_MAX && delivery.permits.len() < BATCH_PERMITS_MAX {
            line.clear();
            match reader.read_until(b'\n', &mut line).storing(path)? {
                0 => break,
                length => bytes += length,
            }
            let Coverage { lost, crashes, .. } = &mut delivery.coverage;
            match serde_json::from_slice(&line) {
                Ok(Line::Permit(permit)) if check(&permit).is_ok() => delivery.permits.push(*permit),
                Ok(Line::Lost(count)) => *lost = lost.saturating_add(count),
                Ok(Line::Crash) => *crashes += 1,
                _ => *lost = lost.saturating_add((line != b"\n").into()),
            }
        }
        if delivery.coverage.point == COMMANDS {
            let earliest = delivery.permits.iter().map(|permit| permit.time);
            delivery.coverage.since = earliest.fold(delivery.coverage.since, Timestamp::min);
        }
        Ok((bytes > 0).then(|| (delivery, start + bytes as u64)))
    }

    /// Records one batch, or has the source do so, and returns its entry. A wrong permit is evidence, so none is judged here.
    pub(crate) fn record_delivery(&self, delivery: &Delivery) -> Result<u64> {
        check_delivery(delivery)?;
        if self.is_follower() {
            let no_source = || {
                Error::unavailable(
                    "this folder's server is not running, and only it can deliver them; start it",
                )
            };
            return self.permits().courier.get().ok_or_else(no_source)?(delivery);
        }
        let (batch, details) = delivery.encode(|| keys::random_bytes().map(Hash))?;
        let pieces =
            [(topic::BATCH, batch)].into_iter().chain(details.map(|details| (topic::DETAILS, details)));
        let notes = pieces.map(|(topic, content)| self.note_of(topic, &content)).collect::<Result<_>>()?;
        Ok(self.vouch(notes).wait()?[0].entry.index)
    }

    /// Stores `content`, and gives the note that cites it.
    pub(crate) fn note_of(&self, topic: &str, content: &[u8]) -> Result<Body> {
        Ok(Body::Noted { topic: topic.into(), content: self.content().put(content)? })
    }

    /// Notes on the chain that permits are recorded from now on, or no longer, unless that is so already.
    pub(crate) fn switch_permits(&self, is_on: bool) -> Result<()> {
        if self.is_follower() {
            tracing::warn!(
                "[record] has no effect on a follower, which records permits whenever its source does"
            );
            return Ok(());
        }
        self.renew().wait()?;
        self.heed_notes()?;
        if self.records_permits() != is_on {
            let content = serde_json::json!({ "permits": is_on }).to_string();
            self.vouch(vec![self.note_of(if is_on { topic::ON } else { topic::OFF }, content.as_bytes())?])
                .wait()?;
        }
        self.heed_notes()
    }
}

fn check_delivery(Delivery { coverage, permits }: &Delivery) -> Result<()> {
    if permits.len() > BATCH_PERMITS_MAX {
        return Err(Error::input(format!("a batch has at most {BATCH_PERMITS_MAX} permits; split it")));
    }
    if coverage.since > coverage.until {
        return Err(Error::input("since is later than until; check the clock of the machine that recorded"));
    }
    check_length("point", &coverage.point, LABEL_BYTES_MAX)?;
    let check_at =
        |(position, permit)| check(permit).map_err(|error| error.within(format_args!("permit {position}")));
    permits.iter().enumerate().try_for_each(check_at)
}

fn check(permit: &Allowed<Details>) -> Result<()> {
    check_length("via", &permit.via, LABEL_BYTES_MAX)?;
    let details = permit.details.clone().unwrap_or_default();
    details.path.iter().try_for_each(|path| check_length("path", path, PATH_BYTES_MAX))?;
    // An erasure looks for a name in its normal form.
    for name in [&details.actor, &details.token].into_iter().flatten() {
        if fold_actor(name)? != *name {
            return Err(Error::input(format!(
                "{name:?} is not in its normal form; write {:?}",
                fold_actor(name)?
            )));
        }
    }
    permit.request(details.actor).map(drop)
}

fn check_length(member: &str, text: &str, bytes_max: usize) -> Result<()> {
    match (1..=bytes_max).contains(&text.len()) {
        true => Ok(()),
        false => Err(Error::input(format!("{member} must be 1 to {bytes_max} bytes; change it"))),
    }
}
