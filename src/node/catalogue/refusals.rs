//! Which entries hold the refusals that a filter wants, found without reading any.
//!
//! Refusals never stop coming, so only the newest sheet of them is kept in memory.

use std::ops::Range;

use lazaret_format::{Body, Event, internal::codec};
use serde::{Deserialize, Serialize};

use super::{
    marks::{MarkFilter, marks_of, second_of},
    side_file::{SideFile, Stored},
};
use crate::inspect::Cases;

/// A sheet is full at this size.
const SHEET_BYTES: usize = 64 << 10;

/// One entry of refusals.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Batch {
    pub index: u64,
    /// The start of its statement's digest, by which it is known again when read alone.
    check: u64,
    /// Where its marks lie in its sheet's.
    marks: (u32, u32),
    /// When its refusals happened, in seconds.
    earliest: u32,
    latest: u32,
}

fn check_of(event: &Event) -> u64 {
    u64::from_le_bytes(event.statement().digest().0.as_chunks().0[0])
}

impl Batch {
    pub fn is(&self, event: &Event) -> bool {
        self.check == check_of(event)
    }
}

/// Consecutive batches, packed to be searched later.
#[derive(Clone)]
pub(super) struct Sheet {
    pub entries: Range<u64>,
    earliest: u32,
    latest: u32,
    /// Apart from the batches, because most searches end at the marks.
    marks: Stored,
    batches: Stored,
}

impl Sheet {
    /// The batches that may hold a refusal for `wanted`, oldest first. `None` if the sheet is lost.
    pub fn search(&self, wanted: &MarkFilter) -> Option<Vec<Batch>> {
        let marks = Vec::from_iter(self.marks.read()?.as_chunks().0.iter().copied().map(u32::from_le_bytes));
        if !wanted.passes_any(&marks) {
            return Some(Vec::new());
        }
        let mut batches =
            codec::decode::<Vec<Batch>, { 2 * SHEET_BYTES }>("sheet", &self.batches.read()?).ok()?;
        batches.retain(|batch| {
            wanted.overlaps(batch.earliest, batch.latest)
                && wanted.passes_any(&marks[batch.marks.0 as usize..batch.marks.1 as usize])
        });
        Some(batches)
    }
}

pub(super) struct Batches {
    full: Vec<Sheet>,
    file: SideFile,
    /// The sheet that is filling.
    batches: Vec<Batch>,
    marks: Vec<u32>,
}

impl Batches {
    pub fn new(file: SideFile) -> Self {
        Self { full: Vec::new(), file, batches: Vec::new(), marks: Vec::new() }
    }

    pub fn take(&mut self, event: &Event, cases: &Cases) {
        let Body::Refused(batch) = event.body() else { return };
        let times = batch
            .refusals
            .iter()
            .map(|refusal| refusal.time)
            .chain((batch.unlisted > 0).then(|| event.time()));
        let first_mark = self.marks.len() as u32;
        self.marks.extend(batch.refusals.iter().flat_map(|refusal| marks_of(refusal, cases)));
        self.batches.push(Batch {
            index: event.index(),
            check: check_of(event),
            marks: (first_mark, self.marks.len() as u32),
            earliest: times.clone().min().map_or(u32::MAX, second_of),
            latest: times.max().map_or(0, second_of),
        });
        if size_of_val(&self.batches[..]) + size_of_val(&self.marks[..]) >= SHEET_BYTES {
            self.full.extend(sheet_of(&self.batches, &self.marks, |bytes| self.file.put(bytes)));
            self.batches.clear();
            self.marks.clear();
        }
    }

    /// The newest sheet that starts before the entry `end`, and has a refusal from `wanted`'s period.
    pub fn sheet_before(&self, end: u64, wanted: &MarkFilter) -> Option<Sheet> {
        let count = self.batches.partition_point(|batch| batch.index < end);
        let filling = sheet_of(&self.batches[..count], &self.marks, |bytes| Stored::InMemory(bytes.into()));
        let full = &self.full[..self.full.partition_point(|sheet| sheet.entries.start < end)];
        full.iter().chain(&filling).rfind(|sheet| wanted.overlaps(sheet.earliest, sheet.latest)).cloned()
    }
}

fn sheet_of(batches: &[Batch], marks: &[u32], mut keep: impl FnMut(Vec<u8>) -> Stored) -> Option<Sheet> {
    Some(Sheet {
        entries: batches.first()?.index..batches.last()?.index + 1,
        earliest: batches.iter().map(|batch| batch.earliest).min()?,
        latest: batches.iter().map(|batch| batch.latest).max()?,
        marks: keep(marks.iter().flat_map(|mark| mark.to_le_bytes()).collect()),
        batches: keep(codec::encode(batches)),
    })
}

#[cfg(test)]
impl Batches {
    pub fn file(&self) -> &SideFile {
        &self.file
    }
}
