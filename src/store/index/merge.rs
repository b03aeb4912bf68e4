//! Making one generation of several, a little at a time, so that a large merge holds up no checkpoint.

use std::{collections::BTreeSet, sync::Arc};

use super::generation::{Generation, Scan, Sort, Writer};
use crate::{Result, store::map::lead};

pub(super) struct Merge {
    /// Oldest first.
    pub inputs: Vec<Arc<Generation>>,
    pub output: Writer,
    unbegun: BTreeSet<Sort>,
    name_width: usize,
    /// For the table that is being merged: each input that has more of it, newest first.
    scans: Vec<(Arc<Generation>, Scan)>,
}

impl Merge {
    pub fn new(inputs: Vec<Arc<Generation>>, output: Writer) -> Self {
        let tables = inputs.iter().flat_map(|input| &input.description.tables);
        let unbegun = tables.map(|table| table.sort).collect();
        Self { inputs, output, unbegun, name_width: 0, scans: Vec::new() }
    }

    /// Writes records until `allowance` is spent. Returns whether it has written all.
    pub fn advance(&mut self, allowance: &mut u64) -> Result<bool> {
        while *allowance > 0 {
            if !self.copy_least()? {
                let Some(sort) = self.unbegun.pop_first() else { return Ok(true) };
                self.begin(sort)?;
            }
            *allowance -= 1;
        }
        Ok(false)
    }

    fn begin(&mut self, sort: Sort) -> Result<()> {
        let mut records = 0;
        self.scans.clear();
        for input in self.inputs.iter().rev() {
            if let Some((_, table)) = input.table(sort) {
                records += table.records;
                self.scans.push((input.clone(), Scan::of(input, table)?));
            }
        }
        self.name_width = sort.name_width();
        self.output.begin(sort, records)
    }

    /// Copies the newest record with the least name, and passes over the older ones. `false` if there is none.
    fn copy_least(&mut self) -> Result<bool> {
        let width = self.name_width;
        let mut least: Option<(u64, &[u8])> = None;
        // A bit for each scan that has that name. Each generation is twice the next, so they are few.
        let mut having = 0_u128;
        for (position, (_, scan)) in self.scans.iter().enumerate() {
            let Some(record) = scan.record() else { continue };
            let order = |(first, other): (u64, &[u8])| {
                lead(record).cmp(&first).then_with(|| record[..width].cmp(&other[..width]))
            };
            match least.map(order) {
                None | Some(std::cmp::Ordering::Less) => {
                    (least, having) = (Some((lead(record), record)), 1 << position)
                }
                Some(std::cmp::Ordering::Equal) => having |= 1 << position,
                Some(std::cmp::Ordering::Greater) => {}
            }
        }
        let Some((_, record)) = least else { return Ok(false) };
        self.output.push(record)?;
        while having != 0 {
            let (input, scan) = &mut self.scans[having.trailing_zeros() as usize];
            scan.advance(input)?;
            having &= having - 1;
        }
        Ok(true)
    }
}
