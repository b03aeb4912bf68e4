//! Reading a stretch of the index once, for many lookups that lie close together.

use std::ops::RangeInclusive;

use super::{Sort, Stored};
use crate::{Result, store::map::lead};

pub(crate) struct Excerpt<'a> {
    stored: &'a Stored,
    /// The leads that it covers. A lookup of any others goes to the files.
    span: Option<RangeInclusive<u64>>,
    /// For each sort that was asked for, each generation's records, newest first.
    tables: Vec<(Sort, Vec<Vec<u8>>)>,
}

impl<'a> Excerpt<'a> {
    /// It covers nothing yet.
    pub fn of(stored: &'a Stored) -> Self {
        Self { stored, span: None, tables: Vec::new() }
    }

    fn covers(&self, leads: &RangeInclusive<u64>) -> bool {
        self.span.as_ref().is_some_and(|span| span.contains(leads.start()) && span.contains(leads.end()))
    }

    /// Moves to `leads`, unless it covers them already.
    pub fn cover(&mut self, leads: RangeInclusive<u64>) {
        if !self.covers(&leads) {
            self.span = Some(leads);
            self.tables.clear();
        }
    }

    /// Gives what [`Stored::read`] does.
    pub fn read(
        &mut self,
        sort: Sort,
        leads: RangeInclusive<u64>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let Some(span) = self.span.as_ref().filter(|_| self.covers(&leads)) else {
            return self.stored.read(sort, leads, visit);
        };
        let position = self.tables.iter().position(|(read, _)| *read == sort).unwrap_or(self.tables.len());
        if position == self.tables.len() {
            let generations = self.stored.generations.iter().rev();
            self.tables.push((
                sort,
                generations.map(|each| each.records_around(sort, span)).collect::<Result<_>>()?,
            ));
        }
        let width = sort.width();
        for records in &self.tables[position].1 {
            let (mut first, mut end) = (0, records.len() / width);
            while first < end {
                let middle = first.midpoint(end);
                if lead(&records[middle * width..]) < *leads.start() {
                    first = middle + 1
                } else {
                    end = middle
                }
            }
            let later = records[first * width..].chunks_exact(width);
            later.take_while(|record| leads.contains(&lead(record))).for_each(&mut visit);
        }
        Ok(())
    }
}
