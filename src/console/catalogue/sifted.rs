//! The refusal filter, run on only the entries that the catalogue points to.

use std::ops::Range;

use lazaret_format::{Entry, Hash, Head, History, Kind, QuarantineId, Subject, Timestamp, internal::Chain};

use super::{Catalogue, refusals::Sieve};
use crate::{
    Error, Result, View, dates,
    inspect::{RefusalFilter, RefusalPage},
    log::{Log, Order, Visitor, forward_history},
};

impl Catalogue {
    /// What `filter.page(view)` gives, in time that follows the length of the page and not of the log.
    pub fn refusals(&self, view: &View, filter: &RefusalFilter) -> Result<RefusalPage> {
        filter.page(&Sifted { view, catalogue: self, sieve: sieve_of(filter)? })
    }
}

fn sieve_of(filter: &RefusalFilter) -> Result<Sieve> {
    let [since, until] =
        [&filter.since, &filter.until].map(|typed| typed.as_deref().map(dates::parse_span).transpose());
    let mut sieve = Sieve::during(
        since?.map_or(Timestamp(0), |span| *span.start())..=until?.map_or(Timestamp::MAX, |span| *span.end()),
    );
    for (prefix, name) in [("", &filter.subject), ("actor:", &filter.actor), ("action:", &filter.action)] {
        if let Some(name) = name {
            sieve.require_any(format!("{prefix}{name}").parse::<Subject>()?.keys());
        }
    }
    if let Some(id) = &filter.quarantine {
        sieve.require_quarantine(id.parse::<QuarantineId>().map_err(Error::input)?.index());
    }
    Ok(sieve)
}

/// A view whose scan has only the refusals that pass a sieve, newest first.
struct Sifted<'a> {
    view: &'a View,
    catalogue: &'a Catalogue,
    sieve: Sieve,
}

impl Sifted<'_> {
    fn chain(&self) -> &Chain {
        self.view.chain()
    }
}

forward_history!(Sifted<'_>, self => self.view);

impl Log for Sifted<'_> {
    fn head(&self) -> &Head {
        self.view.head()
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        if kinds != [Kind::Refused] || order != Order::NewestFirst {
            return self.view.scan(range, kinds, order, visit);
        }
        // The lock is held for each search, and never while the disk is read.
        let next = |end| self.catalogue.read().batches.last_before(end, &self.sieve);
        let mut end = range.end.min(self.size());
        while let Some(batch) = next(end).filter(|batch| batch.index >= range.start) {
            // Checking it against the log tree would mean reading its whole block; the catalogue did that.
            let event = self.view.event(batch.index)?;
            if !batch.is(&event) {
                return Err(Error::damaged(format!(
                    "entry {} has changed since it was catalogued",
                    batch.index
                )));
            }
            // The filter has no use for a state root.
            if visit(&Entry::new(event, Hash::ZERO))?.is_break() {
                break;
            }
            end = batch.index;
        }
        Ok(())
    }
}
