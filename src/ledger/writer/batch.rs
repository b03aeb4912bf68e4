//! One commit in the making: statements put through the rules, with all that they derive.

use std::collections::HashMap;

use lazaret_format::{
    Authentic, Body, Entry, Format, Hash, HiddenName, History, Kind, Refusals, Rejection, Said, Statement,
    Timestamp,
};

use super::{
    delivered::check_possible, feedback::Counts, refusal_entries::statements_for, unless_held::require_new,
};
use crate::{
    Error, ErrorKind, Result,
    ledger::{Receipt, View, shared::Shared},
    store::{spool::Spool, staged::Staged},
};

/// A member of a group, with any signature already checked.
#[derive(Clone)]
pub(super) enum Draft {
    Signed(Authentic<Statement>),
    /// Like `Signed`, but left out if it issues a quarantine on what is held already.
    UnlessHeld(Authentic<Statement>),
    Vouched(Body),
    /// Refusals that this node decided or has checked, and the name of the token that brought them, if one did.
    Refused(Refusals, Option<String>),
    /// Like `Refused`, on somebody else's word.
    Delivered(Refusals, Option<String>),
}

impl Draft {
    /// `None` for refusals.
    pub fn body(&self) -> Option<&Body> {
        match self {
            Self::Signed(statement) | Self::UnlessHeld(statement) => Some(statement.body()),
            Self::Vouched(body) => Some(body),
            Self::Refused(..) | Self::Delivered(..) => None,
        }
    }
}

pub(super) struct Batch<'a> {
    shared: &'a Shared,
    pub staged: Staged,
    pub feedback_counts: Counts,
    /// The names that its entries keep beside the chain, by their digests.
    pub hidden: HashMap<Hash, HiddenName>,
    /// The node's clock.
    pub clock: Timestamp,
    /// The ledger's time.
    time: Timestamp,
}

/// The ledger's time never decreases. While it is ahead of the clock it runs at half speed, so
/// delays and windows still pass, never early, and the clock catches up.
fn ledger_time(view: &View, clock: Timestamp) -> Timestamp {
    let last = view.chain().last().time();
    let half = |time: Timestamp| Timestamp(time.0 / 2);
    if clock >= last { clock } else { last.plus(half(clock).since(half(view.committed_head().time))) }
}

impl<'a> Batch<'a> {
    pub fn on(view: &View, shared: &'a Shared, feedback_counts: Option<Counts>) -> Result<Self> {
        let clock = shared.options.clock.now();
        let time = ledger_time(view, clock);
        Ok(Self {
            shared,
            staged: Staged::on(view.chain.clone(), view.store.clone()),
            feedback_counts: Counts::at(feedback_counts, view, time)?,
            hidden: HashMap::new(),
            clock,
            time,
        })
    }

    fn can_sign(&self) -> Result<()> {
        self.shared.signer(self.staged.chain().governance().policy()).map(drop)
    }

    /// Adds all of a group or none of it. The outer error is damage, which spoils the whole batch.
    pub fn add(&mut self, group: &[Draft]) -> Result<Result<Vec<Receipt>>> {
        let kind = |draft: &Draft| draft.body().map_or(Kind::Refused, Body::kind);
        let enacts = group.iter().any(|draft| kind(draft) == Kind::PolicyEnacted);
        if enacts {
            self.shared.add_new_keys();
        } else if let Err(error) = self.can_sign() {
            return Ok(Err(error));
        }
        // A lone statement that derives nothing is undone by the chain itself.
        let may_split = self.staged.chain().governance().format() > Format::One;
        let is_one_entry =
            |only| kind(only) != Kind::ReleaseAttempted && !(may_split && kind(only) == Kind::Refused);
        let may_half_succeed = enacts || !matches!(group, [only] if is_one_entry(only));
        let before = may_half_succeed.then(|| self.staged.chain().clone());
        let start = self.staged.entries().len();
        let added = group.iter().map(|draft| self.add_one(draft.clone())).collect::<Result<Vec<_>>>().and_then(|receipts| {
            let locked_out = |_| Error::rule_broken("node-key", "that policy lists none of this node's keys, so it could not sign the next head; add one, made with `lazaret key node`");
            if enacts { self.can_sign().map_err(locked_out).map(|()| receipts) } else { Ok(receipts) }
        });
        match (added, before) {
            (Err(damage), _) if damage.kind() == ErrorKind::Damaged => Err(damage),
            (Err(error), Some(before)) => {
                self.staged.roll_back(before);
                Ok(Err(error))
            }
            (added, _) => self.apply_feedback(start).map(|()| added),
        }
    }

    fn add_one(&mut self, draft: Draft) -> Result<Receipt> {
        let (statement, is_vouched) = match draft {
            Draft::Signed(statement) => (statement, false),
            Draft::UnlessHeld(statement) => {
                require_new(&self.staged.history(), statement.body())?;
                (statement, false)
            }
            Draft::Vouched(body) => (self.sign(body)?, true),
            Draft::Refused(batch, token) => return self.add_refusals(batch, token.as_deref()),
            Draft::Delivered(batch, token) => {
                check_possible(&self.staged.history(), &batch, self.clock)?;
                return self.add_refusals(batch, token.as_deref());
            }
        };
        // Refusals and notes are in no lineage, so a copy taken from the log could be recorded twice.
        if !is_vouched && self.staged.chain().governance().policy().nodes.contains(statement.author()) {
            return Err(Error::rule_broken(
                "node-statement",
                "a node key is no authority, and signs only inside its node; sign with an authority's key",
            ));
        }
        self.record(statement)
    }

    /// Gives the receipt of the first of its entries.
    fn add_refusals(&mut self, batch: Refusals, token: Option<&str>) -> Result<Receipt> {
        if let Some(entry) = Spool::doubted_entry(&batch)
            && entry.index < self.staged.chain().size()
            && self.staged.history().event(entry.index)?.citation() == entry
        {
            return Ok(Receipt { entry, is_repeat: true, missing: None });
        }
        let mut first: Option<Receipt> = None;
        let mut hidden = Vec::new();
        for (said, names) in statements_for(&self.staged.history(), batch, token)? {
            if first.get_or_insert(self.record(self.sign(said)?)?).is_repeat {
                break;
            }
            hidden.extend(names);
        }
        self.hidden.extend(hidden.into_iter().map(|name| (name.digest(), name)));
        first.ok_or_else(|| Error::input("the batch has no refusals"))
    }

    /// Appends a statement, and all that it derives.
    fn record(&mut self, statement: Authentic<Statement>) -> Result<Receipt> {
        let (event, is_repeat) = match self.append(statement) {
            Ok(entry) => (entry.event().clone(), false),
            Err(Rejection::Duplicate(index)) => (self.staged.history().event(index)?, true),
            Err(rejection) => return Err(rejection.into()),
        };
        while let Some(owed) = self.staged.chain().owed().cloned() {
            self.append(self.sign(owed)?)?;
        }
        if !is_repeat
            && event.kind() == Kind::PolicyEnacted
            && self.staged.chain().is_upgrade_due()
            && self.can_sign().is_ok()
        {
            self.append(self.sign(Body::Upgraded)?)?;
        }
        Ok(Receipt {
            entry: event.citation(),
            is_repeat,
            missing: event.finding().map(|finding| finding.missing.clone()),
        })
    }

    fn sign(&self, said: impl Into<Said>) -> Result<Authentic<Statement>> {
        let chain = self.staged.chain();
        Ok(self.shared.options.sign(
            &self.shared.signer(chain.governance().policy())?,
            chain.ledger(),
            self.clock,
            said,
        ))
    }

    fn append(&mut self, statement: Authentic<Statement>) -> Result<Entry, Rejection> {
        // With its key lost, the node could record nothing while an amendment waited out its delay,
        // so the governors' own times stand.
        let is_late = matches!(statement.body().kind(), Kind::PolicyProposed | Kind::PolicyApproved)
            && self.can_sign().is_err();
        let time = if is_late {
            statement.time().clamp(self.staged.chain().last().time(), self.time)
        } else {
            self.time
        };
        self.staged.append(statement, time, self.clock)
    }

    fn apply_feedback(&mut self, start: usize) -> Result<()> {
        if self.staged.chain().governance().policy().feedback.is_empty() {
            return Ok(());
        }
        for position in start..self.staged.entries().len() {
            let entry = &self.staged.entries()[position];
            for issuance in self
                .feedback_counts
                .observe(&self.staged.history(), entry, &|digest| self.hidden.get(digest).cloned())?
            {
                match self.append(self.sign(issuance)?) {
                    Err(Rejection::Unavailable(cause)) => return Err(cause.into()),
                    // Two names of one file can cross the threshold together.
                    Err(rejection) => tracing::debug!("no automatic quarantine: {rejection}"),
                    Ok(entry) => tracing::info!(index = entry.index(), "a feedback rule issued a quarantine"),
                }
            }
        }
        Ok(())
    }
}
