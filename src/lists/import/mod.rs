//! A quarantine for each row that lacks one. Nothing here can release anything.

mod cover;

use std::{collections::HashSet, thread::ScopedJoinHandle};

use lazaret_format::{
    Attachment, Authentic, Body, Evidence, Issuance, Key, QuarantineId, Statement, Subject,
};
use rayon::prelude::*;
use serde::Serialize;

use super::{List, Notice, NoticeKind, list::Row, names};
use crate::{
    Error, Result,
    base::text::{counted, joined},
    client::{
        Recording,
        signing::{Signer, require_ranges},
        source::Source,
    },
    env::memory::Memory,
    ledger::{redaction::Redactor, unless_held::ALREADY_HELD},
    names::with_canonical,
    protocol::bodies::BATCH_ITEMS_MAX,
};
use cover::Cover;

/// With a row's own reason, it must fit a statement.
pub(crate) const REASON_BYTES_MAX: usize = 8_192;
/// The field in which evidence names its OSV record.
const RECORD_FIELD: &str = "osv";

/// What every quarantine of one import has in common.
pub(crate) struct Import<'a> {
    pub source: &'a Source,
    pub signer: &'a Signer,
    pub redactor: &'a Redactor,
    /// The issuance, without subjects.
    pub model: Issuance,
    /// The files that the model's evidence cites.
    pub content: Vec<Vec<u8>>,
    /// The kind of evidence that an OSV record is.
    pub record_kind: String,
    pub is_dry_run: bool,
    /// Whether a row that people released is left alone, while its record names nothing new.
    pub keeps_releases: bool,
    /// Whether only the signer's own quarantines spare a row a new one.
    pub confirms: bool,
}

#[derive(Default, Serialize)]
pub(crate) struct Tally {
    pub issued: usize,
    /// Rows that a standing quarantine covers, or an earlier row.
    pub already: usize,
    /// Of those, the rows that only another key's quarantine covers.
    pub by_others: usize,
    /// Rows that were left alone because people had released them.
    pub kept_released: Vec<Subject>,
    /// Of those issued, the rows whose earlier quarantine had been lifted.
    pub reissued: usize,
    /// Of those issued, the rows that hold every version of a package.
    pub whole_packages: usize,
    /// Of those issued, the rows that hold a range of versions.
    pub ranges: usize,
    /// The first rows that are issued.
    #[serde(skip)]
    pub examples: Vec<Subject>,
}

/// A withdrawn record, and the standing quarantines that cite it.
#[derive(Serialize)]
pub(crate) struct Withdrawal<'a> {
    #[serde(flatten)]
    pub notice: &'a Notice,
    pub quarantines: Vec<QuarantineId>,
}

impl Tally {
    fn count(&mut self, needed: &Needed) {
        self.issued += 1;
        self.reissued += usize::from(needed.was_lifted);
        self.whole_packages += usize::from(needed.row.is_whole_package());
        self.ranges += usize::from(matches!(needed.row.names.first(), Some(Subject::Range(_))));
        self.examples.extend(needed.row.names.first().filter(|_| self.issued <= 10).cloned());
    }

    /// Waits for a chunk, and counts it.
    fn settle(&mut self, in_flight: Option<ScopedJoinHandle<Result<Submitted>>>) -> Result<()> {
        let Some(chunk) = in_flight else { return Ok(()) };
        let submitted = chunk.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        submitted.issued.iter().for_each(|needed| self.count(needed));
        self.already += submitted.overtaken;
        Ok(())
    }
}

/// A row that had no quarantine when it was looked up.
struct Needed {
    row: Row,
    was_lifted: bool,
}

/// The keys of this run's rows that may not be on the chain yet. In a dry run, that is all of them.
#[derive(Default)]
struct Named {
    /// Those of the chunk that is being written.
    earlier: HashSet<[u8; 16]>,
    latest: HashSet<[u8; 16]>,
}

impl Named {
    /// Returns whether it is new.
    fn insert(&mut self, key: &Key) -> bool {
        // Half of a key is as distinct as all of it, in half the memory.
        let half = std::array::from_fn(|at| key.0[at]);
        !self.earlier.contains(&half) && self.latest.insert(half)
    }
}

/// What became of a chunk.
struct Submitted {
    issued: Vec<Needed>,
    /// Rows that another client had quarantined in the meantime.
    overtaken: usize,
}

impl Import<'_> {
    /// Takes out the rows that the rules are sure to refuse, so that nothing stops half way,
    /// and those that would hold every empty file.
    pub fn vet(&self, list: &mut List) -> Result<()> {
        let (actions, format) = self.source.read(&[], None, |history| {
            Ok((history.governance().policy().actions.clone(), history.governance().format()))
        })?;
        list.vet(|name| match name {
            Subject::Action(action) if !actions.contains(action) => Err(Error::input(format!(
                "{action:?} is not an action of the policy's vocabulary; use one of {}",
                joined(&actions)
            ))),
            Subject::Range(_) => require_ranges(format),
            _ => names::refuse_empty_file(name),
        })
    }

    /// Signs each chunk while the one before it is being written. `report` is told the rows done.
    pub fn run(&self, list: &List, mut report: impl FnMut(usize)) -> Result<Tally> {
        let mut tally = Tally::default();
        let mut rows = list.rows().peekable();
        let mut named = Named::default();
        let mut stored = HashSet::new();
        let mut is_first = true;
        std::thread::scope(|scope| {
            let mut in_flight = None;
            while rows.peek().is_some() {
                let mut chunk = Vec::from_iter(rows.by_ref().take(Memory::of_process().batch_entries()));
                // A record's rows are judged together.
                let record_of = |row: &Row| row.record.as_ref().map(|record| record.digest);
                let last = chunk.last().and_then(record_of).filter(|_| self.keeps_releases);
                chunk.extend(std::iter::from_fn(|| {
                    rows.next_if(|row| last.is_some() && record_of(row) == last)
                }));
                let chunk = self.uncovered(chunk, &mut named, &mut tally)?;
                // A dry run signs one row, to learn whether the rules would take it.
                let wanted = if self.is_dry_run { chunk.len().min(is_first.into()) } else { chunk.len() };
                let issuances = chunk[..wanted].par_iter().map(|needed| self.issuance(&needed.row).into());
                let statements = self.signer.sign_each(issuances.collect())?;
                if let Some(first) = statements.first().filter(|_| is_first) {
                    self.prepare(first)?;
                    is_first = false;
                }
                if self.is_dry_run {
                    chunk.iter().for_each(|needed| tally.count(needed));
                } else if !statements.is_empty() {
                    for (Needed { row, .. }, statement) in chunk.iter().zip(&statements) {
                        if let Some(record) =
                            row.record.as_ref().filter(|record| stored.insert(record.digest))
                        {
                            self.source.put_content(statement, &list.record_text(record)?)?;
                        }
                    }
                    tally.settle(in_flight.take())?;
                    named.earlier = std::mem::take(&mut named.latest);
                    in_flight = Some(scope.spawn(move || self.submit(chunk, statements)));
                }
                report(tally.issued + tally.already + tally.kept_released.len());
            }
            tally.settle(in_flight)
        })?;
        Ok(tally)
    }

    /// The rows that still need a quarantine.
    fn uncovered(&self, rows: Vec<Row>, named: &mut Named, tally: &mut Tally) -> Result<Vec<Needed>> {
        let covers = self.look_up(&Vec::from_iter(&rows))?;
        let is_settled = |covers: &Vec<(Key, Cover)>| {
            covers.iter().all(|(_, cover)| cover.stands() || *cover == Cover::Released)
        };
        let with_news =
            rows.iter().zip(&covers).filter(|(_, covers)| self.keeps_releases && !is_settled(covers));
        let with_news =
            HashSet::<_>::from_iter(with_news.filter_map(|(row, _)| Some(row.record.as_ref()?.digest)));
        let mut needed = Vec::new();
        for (row, covers) in rows.into_iter().zip(covers) {
            let is_released = covers.iter().any(|(_, cover)| *cover == Cover::Released);
            if self.keeps_releases
                && is_released
                && is_settled(&covers)
                && !row.record.as_ref().is_some_and(|record| with_news.contains(&record.digest))
            {
                tally.kept_released.push(row.names[0].clone());
                continue;
            }
            let is_by_others = covers.iter().any(|(_, cover)| *cover == Cover::ByOthers);
            let mut is_needed = false;
            let mut was_lifted = false;
            for (key, cover) in covers {
                if !cover.stands() && named.insert(&key) {
                    is_needed = true;
                    was_lifted |= cover != Cover::Absent;
                }
            }
            if is_needed {
                needed.push(Needed { row, was_lifted });
            } else {
                tally.already += 1;
                tally.by_others += usize::from(is_by_others);
            }
        }
        Ok(needed)
    }

    fn issuance(&self, row: &Row) -> Body {
        let subjects = row.names.iter().cloned().flat_map(with_canonical).collect();
        let mut issuance = Issuance { subjects, ..self.model.clone() };
        if !row.reason.is_empty() {
            issuance.reason = format!("{}: {}", issuance.reason, self.redactor.redact(&row.reason));
        }
        issuance.evidence.extend(row.record.as_ref().map(|record| {
            let id = self.redactor.redact(&record.id);
            Evidence {
                kind: self.record_kind.clone(),
                note: String::new(),
                file: Some(Attachment {
                    name: format!("{id}.{}", if record.is_yaml { "yaml" } else { "json" }),
                    digest: record.digest,
                }),
                fields: [(RECORD_FIELD.into(), id)].into(),
            }
        }));
        Body::Issued(issuance)
    }

    fn prepare(&self, first: &Statement) -> Result<()> {
        self.source.rehearse(std::slice::from_ref(first))?;
        let mut content = self.content.iter().filter(|_| !self.is_dry_run);
        content.try_for_each(|content| self.source.put_content(first, content))
    }

    fn submit(&self, rows: Vec<Needed>, statements: Vec<Authentic<Statement>>) -> Result<Submitted> {
        let recording = if self.confirms { Recording::Each } else { Recording::EachUnlessHeld };
        let receipts = self.source.submit_each(statements, recording)?;
        let is_partial = receipts.iter().any(Result::is_ok);
        let is_refused = |error: &&Error| error.rule() != Some(ALREADY_HELD);
        let refused = receipts.iter().filter_map(|receipt| receipt.as_ref().err()).filter(is_refused).count();
        let mut issued = Vec::new();
        let mut overtaken = Vec::new();
        for (needed, receipt) in rows.into_iter().zip(receipts) {
            match receipt {
                Ok(_) => issued.push(needed),
                Err(error) if error.rule() == Some(ALREADY_HELD) => overtaken.push(needed.row),
                Err(error) if is_partial => {
                    return Err(Error::rejected(format!(
                        "{}: {error}. The import stopped with some rows recorded, and at least {} NOT quarantined. Import again once that is settled, or with a key that may; it adds only what is missing",
                        needed.row.place,
                        counted(refused, "row")
                    )));
                }
                Err(error) => return Err(error),
            }
        }
        self.confirm_held(&overtaken)?;
        Ok(Submitted { issued, overtaken: overtaken.len() })
    }

    /// A server's word that it holds these rows proves nothing, so they are looked up again.
    fn confirm_held(&self, rows: &[Row]) -> Result<()> {
        let covers = self.look_up(&Vec::from_iter(rows))?;
        let is_open = |covers: &[(Key, Cover)]| covers.iter().any(|(_, cover)| !cover.stands());
        rows.iter().zip(covers).find(|(_, covers)| is_open(covers)).map_or(Ok(()), |(row, _)| {
            Err(Error::unavailable(format!(
                "{}: the server says that this is quarantined already, and does not prove it; import again",
                row.place
            )))
        })
    }

    /// For each withdrawn record, the quarantines that may now be worth releasing.
    pub fn withdrawals<'l>(&self, list: &'l List) -> Result<Vec<Withdrawal<'l>>> {
        let of_notice = |notice: &'l Notice| {
            let cites = |evidence: &Evidence| evidence.fields.get(RECORD_FIELD) == notice.place.part.as_ref();
            let mut quarantines = std::collections::BTreeSet::new();
            for subjects in notice.subjects.chunks(BATCH_ITEMS_MAX) {
                self.source.read(subjects, None, |history| {
                    for key in subjects.iter().flat_map(Subject::keys) {
                        let lineage = history.lineage(&key)?;
                        let standing = lineage.quarantines().iter().filter(|found| found.is_standing());
                        let citing = standing.filter(|found| found.issuance().evidence.iter().any(cites));
                        quarantines.extend(citing.map(|found| found.id()));
                    }
                    Ok(())
                })?;
            }
            Ok(Withdrawal { notice, quarantines: Vec::from_iter(quarantines) })
        };
        list.notices_of(NoticeKind::Withdrawn).map(of_notice).collect()
    }
}
