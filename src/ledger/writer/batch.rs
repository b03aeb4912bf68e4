//! One commit in the making: statements put through the rules, with all that they derive.

use lazaret_format::{Authentic, Body, Entry, History, Kind, Rejection, Statement, Timestamp};

use super::{delivered::check_possible, feedback::Counts, unless_held::require_new};
use crate::{
    Error, ErrorKind, Result,
    ledger::{Receipt, View, shared::Shared},
    store::staged::Staged,
};

/// A member of a group, with any signature already checked.
#[derive(Clone)]
pub(super) enum Draft {
    Signed(Authentic<Statement>),
    /// Like `Signed`, but left out if it issues a quarantine on what is held already.
    UnlessHeld(Authentic<Statement>),
    Vouched(Body),
    /// Like `Vouched`, on somebody else's word.
    Delivered(Body),
}

impl Draft {
    pub fn body(&self) -> &Body {
        match self {
            Self::Signed(statement) | Self::UnlessHeld(statement) => statement.body(),
            Self::Vouched(body) | Self::Delivered(body) => body,
        }
    }
}

pub(super) struct Batch<'a> {
    shared: &'a Shared,
    pub staged: Staged,
    pub feedback_counts: Counts,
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
            clock,
            time,
        })
    }

    fn can_sign(&self) -> Result<()> {
        self.shared.signer(self.staged.chain().governance().policy()).map(drop)
    }

    /// Adds all of a group or none of it. The outer error is damage, which spoils the whole batch.
    pub fn add(&mut self, group: &[Draft]) -> Result<Result<Vec<Receipt>>> {
        let kind = |draft: &Draft| draft.body().kind();
        let enacts = group.iter().any(|draft| kind(draft) == Kind::PolicyEnacted);
        if enacts {
            self.shared.add_new_keys();
        } else if let Err(error) = self.can_sign() {
            return Ok(Err(error));
        }
        // A lone statement that derives nothing is undone by the chain itself.
        let may_half_succeed = enacts || !matches!(group, [only] if kind(only) != Kind::ReleaseAttempted);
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
            Draft::Delivered(body) => {
                if let Body::Refused(batch) = &body {
                    check_possible(&self.staged.history(), batch, self.clock)?;
                }
                (self.sign(body)?, true)
            }
        };
        // Refusals and notes are in no lineage, so a copy taken from the log could be recorded twice.
        if !is_vouched && self.staged.chain().governance().policy().nodes.contains(statement.author()) {
            return Err(Error::rule_broken(
                "node-statement",
                "a node key is no authority, and signs only inside its node; sign with an authority's key",
            ));
        }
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

    fn sign(&self, body: Body) -> Result<Authentic<Statement>> {
        let chain = self.staged.chain();
        Ok(self.shared.options.sign(
            &self.shared.signer(chain.governance().policy())?,
            chain.ledger(),
            self.clock,
            body,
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
            for issuance in
                self.feedback_counts.observe(&self.staged.history(), &self.staged.entries()[position])?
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
