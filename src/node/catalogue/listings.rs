//! The filters of listings, run on only the entries that the catalogue points to.

use std::{collections::HashSet, ops::Range, sync::Arc};

use lazaret_format::{
    Entry, Event, Hash, Head, History, Key, Kind, QuarantineId, Subject, Timestamp, fold_word,
};

use super::{Catalogue, marks::MarkFilter, versions};
use crate::{
    Error, Result, View,
    env::dates,
    inspect::{
        QuarantineFilter, QuarantinePage, RefusalFilter, RefusalPage, Stage, State, VERSION_KINDS,
        package_keys, with_versions,
    },
    ledger::log::{Log, Order, Visitor, forward_history},
    store::lineages::Chain,
};

/// The lock is held for each search of the holds, and never while the disk is read.
const HOLDS_PER_SEARCH: usize = 128;

impl Catalogue {
    /// What `filter.page(view)` gives of the entries catalogued, in time that follows the length of the page.
    pub fn refusals(&self, view: &View, filter: &RefusalFilter) -> Result<RefusalPage> {
        // The catalogue has only what is on the chain.
        if filter.names_actor() && view.governance().terms().iter().any(|term| term.settings.hides_actors) {
            return filter.page(view);
        }
        filter.page(&Candidates { view, catalogue: self, wanted: Wanted::Refusals(marks_wanted_by(filter)?) })
    }

    /// Likewise, but one that was lifted after `view` may be missing from those that stand.
    pub fn quarantines(
        &self,
        view: &View,
        filter: &QuarantineFilter,
        now: Timestamp,
    ) -> Result<QuarantinePage> {
        if let Some(subjects) = filter.subjects()? {
            return filter.page(&self.about_versions(view, &subjects), now);
        }
        let lifts_bind = self.read().holds.lifts_bind_until.is_some_and(|until| now < until);
        let case = filter.case.as_deref().map(fold_word).transpose()?;
        let stages = match filter.state.unwrap_or_default() {
            State::Standing if lifts_bind => Stage::ALL,
            State::Standing | State::Due => Stage::UNLIFTED,
            State::Lifted => &[Stage::Lifted],
            State::All => Stage::ALL,
        };
        filter.page(&Candidates { view, catalogue: self, wanted: Wanted::Issuances(stages, case) }, now)
    }

    /// What `with_versions(view, subjects)` gives of the entries catalogued.
    pub fn with_versions(&self, view: &View, subjects: &[Subject]) -> Result<Vec<Subject>> {
        with_versions(&self.about_versions(view, subjects), subjects)
    }

    fn about_versions<'a>(&'a self, view: &'a View, subjects: &[Subject]) -> Candidates<'a> {
        Candidates { view, catalogue: self, wanted: Wanted::Versions(package_keys(subjects)) }
    }
}

fn marks_wanted_by(filter: &RefusalFilter) -> Result<MarkFilter> {
    let mut wanted =
        MarkFilter::during(dates::parse_between(filter.since.as_deref(), filter.until.as_deref())?);
    if let Some(keys) = filter.subject_keys()? {
        wanted.require_any(keys.into_iter());
    }
    for (prefix, name) in [("actor:", &filter.actor), ("action:", &filter.action)] {
        if let Some(name) = name {
            wanted.require_any(format!("{prefix}{name}").parse::<Subject>()?.keys());
        }
    }
    if let Some(id) = &filter.quarantine {
        wanted.require_quarantine(id.parse::<QuarantineId>().map_err(Error::input)?.index());
    }
    if let Some(case) = &filter.case {
        wanted.require_case(&fold_word(case)?);
    }
    Ok(wanted)
}

enum Wanted {
    Refusals(MarkFilter),
    /// Those in these stages, and of this case if one is given.
    Issuances(&'static [Stage], Option<String>),
    /// The entries that name a version of one of these packages.
    Versions(HashSet<Key>),
}

/// A view whose scan of one kind, newest first, leaves out entries that cannot be wanted.
struct Candidates<'a> {
    view: &'a View,
    catalogue: &'a Catalogue,
    wanted: Wanted,
}

/// The filters have no use for a state root.
fn without_root(event: Arc<Event>) -> Entry {
    Entry::new(event, Hash::ZERO)
}

impl Candidates<'_> {
    fn chain(&self) -> &Chain {
        self.view.chain()
    }

    fn scan_refusals(&self, mut range: Range<u64>, wanted: &MarkFilter, visit: Visitor) -> Result<()> {
        let next = |end| self.catalogue.read().batches.sheet_before(end, wanted);
        while let Some(sheet) = next(range.end).filter(|sheet| sheet.entries.end > range.start) {
            let Some(batches) = sheet.search(wanted) else {
                return self.view.scan(range, &[Kind::Refused], Order::NewestFirst, visit);
            };
            for batch in batches.iter().rev().filter(|batch| range.contains(&batch.index)) {
                // Checking it against the log tree would mean reading its whole block; the catalogue did that.
                let event = self.view.event(batch.index)?;
                if !batch.is(&event) {
                    return Err(Error::damaged(format!(
                        "entry {} has changed since it was catalogued",
                        batch.index
                    )));
                }
                if visit(&without_root(event))?.is_break() {
                    return Ok(());
                }
            }
            range.end = sheet.entries.start;
        }
        Ok(())
    }

    /// The filter takes each quarantine from its lineage, which is checked against the head.
    fn scan_issuances(
        &self,
        mut range: Range<u64>,
        stages: &[Stage],
        case: Option<&str>,
        visit: Visitor,
    ) -> Result<()> {
        loop {
            let catalogue = self.catalogue.read();
            let newest = catalogue.newest(range.end, stages, case).take(HOLDS_PER_SEARCH);
            let indexes = Vec::from_iter(newest.filter(|index| *index >= range.start));
            drop(catalogue);
            for index in &indexes {
                if visit(&without_root(self.view.event(*index)?))?.is_break() {
                    return Ok(());
                }
            }
            let Some(oldest) = indexes.last() else { return Ok(()) };
            range.end = *oldest;
        }
    }
}

forward_history!(Candidates<'_>, self => self.view);

impl Log for Candidates<'_> {
    fn hidden_name(&self, digest: &Hash) -> Option<lazaret_format::HiddenName> {
        self.view.hidden_name(digest)
    }

    fn head(&self) -> &Head {
        self.view.head()
    }

    fn scan(&self, range: Range<u64>, kinds: &[Kind], order: Order, visit: Visitor) -> Result<()> {
        let range = range.start..range.end.min(self.size());
        match (&self.wanted, kinds, order) {
            (Wanted::Refusals(wanted), [Kind::Refused], Order::NewestFirst) => {
                self.scan_refusals(range, wanted, visit)
            }
            (Wanted::Issuances(stages, case), [Kind::Issued], Order::NewestFirst) => {
                self.scan_issuances(range, stages, case.as_deref(), visit)
            }
            (Wanted::Versions(packages), VERSION_KINDS, Order::NewestFirst) => {
                let sheets = self.catalogue.read().versions.sheets();
                let Some(indexes) = versions::entries_in(&sheets, packages) else {
                    return self.view.scan(range, kinds, order, visit);
                };
                for index in indexes.into_iter().rev().filter(|index| range.contains(index)) {
                    if visit(&without_root(self.view.event(index)?))?.is_break() {
                        break;
                    }
                }
                Ok(())
            }
            _ => self.view.scan(range, kinds, order, visit),
        }
    }
}
