//! A moderator's decision: the one path for facts, memory entries and world diffs, from any route.

use axum::http::StatusCode;
use lazaret_format::{Body, History, Moderator, Quarantine, QuarantineId, Timestamp};
use serde::{Deserialize, Serialize};

use super::{
    Intake, actors,
    call::{free_text, require},
    deferred::{Actors, lift_attempt},
    failure::{Answer, Cause, Failure},
    item::{self, INSPECT, Item, ItemKind, Status},
    record::{self, Change},
    state::State,
    stigmem,
};
use crate::{
    Receipt,
    node::tokens::{Holder, Role},
};

const NOTE_CHARACTERS_MAX: usize = 4_000;
const CLAIMED_NAME_CHARACTERS_MAX: usize = 256;
/// Stigmem requires a reason for each decision. These stand in where no moderator wrote one.
const NO_REASON: &str = "no reason was given";
pub(super) const LIFTED_BY_PROCEDURE: &str = "its hold's release procedure was met";
pub(super) const AWAITS_GARDEN: &str = "its hold is lifted, but it may no longer enter its garden; promote it with a target_garden_id, or reject it";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Verdict {
    Accept,
    Reject,
    /// It stays held, and can be decided later.
    Postpone,
}

/// A decision as it is asked for.
pub(super) struct Decision<'a> {
    pub kind: ItemKind,
    pub id: &'a str,
    pub verdict: Verdict,
    pub note: Option<&'a str>,
    pub claimed: Option<&'a str>,
    /// For a fact: the garden that is said to hold it, and the one that it should move to.
    pub garden: Option<&'a str>,
    pub target: Option<&'a str>,
    /// The mark of the console's form that asks for it.
    pub once: Option<&'a str>,
}

/// A decision as it is recorded.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Review {
    pub verdict: Verdict,
    pub by: String,
    pub claimed: Option<String>,
    pub note: Option<String>,
    /// The id of the garden that an accepted fact moves to.
    pub target: Option<String>,
    /// The actor that the moderator's token is bound to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actor: Option<String>,
    /// What the moderator's provider calls them. It stays beside the chain.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub once: Option<String>,
}

pub(crate) struct Decided {
    pub status: Status,
    /// What an accepted item still waits for, in words.
    pub missing: Vec<String>,
    /// The entry that records the review.
    pub(super) index: u64,
    pub(super) time: Timestamp,
    pub(super) target: Option<String>,
}

pub(super) fn already_decided() -> Failure {
    Failure::conflict("it has been decided already, and a decision is final").because(Cause::AlreadyDecided)
}

impl Decided {
    pub(super) fn http_status(&self) -> StatusCode {
        if self.missing.is_empty() { StatusCode::OK } else { StatusCode::ACCEPTED }
    }
}

impl<'a> Decision<'a> {
    pub fn new(kind: ItemKind, id: &'a str, verdict: Verdict, note: Option<&'a str>) -> Self {
        Self { kind, id, verdict, note, claimed: None, garden: None, target: None, once: None }
    }

    /// Records the decision, or else that `holder` was refused it.
    pub fn make(&self, intake: &Intake, holder: &Holder) -> Answer<Decided> {
        let _turn = intake.turn_for(self.id);
        if let Some(decided) = self.made_already(intake, holder)? {
            return Ok(decided);
        }
        self.attempt(intake, holder).or_else(|failure| {
            // Another node may have been sent the same form.
            if let Some(decided) = self.made_already(intake, holder)? {
                return Ok(decided);
            }
            if matches!(failure.status, StatusCode::FORBIDDEN | StatusCode::CONFLICT) {
                let id = item::preview(intake, self.id);
                let why = failure.message.clone();
                record::commit(
                    intake,
                    &holder.name,
                    Vec::new(),
                    Change::DecisionRefused { kind: self.kind, id, why },
                )?;
            }
            Err(failure)
        })
    }

    fn made_already(&self, intake: &Intake, holder: &Holder) -> Answer<Option<Decided>> {
        let Some(once) = self.once else { return Ok(None) };
        let state = State::current(intake)?;
        let Some(item) = state.item(self.kind, self.id)? else { return Ok(None) };
        let made = item.review_with(holder, once).filter(|(.., review)| review.verdict == self.verdict);
        let Some((index, time, review)) = made else { return Ok(None) };
        let status = item.standing(intake, state.size)?.status;
        Ok(Some(Decided {
            status,
            missing: Vec::new(),
            index: *index,
            time: *time,
            target: review.target.clone(),
        }))
    }

    fn attempt(&self, intake: &Intake, holder: &Holder) -> Answer<Decided> {
        actors::authorize_caller(intake, holder, INSPECT)?;
        let (review, item, mut holds) = self.check(intake, &*State::current(intake)?, holder)?;
        if holds.is_empty() && self.verdict == Verdict::Reject {
            // A fact that only awaits a garden has no hold left, and the chain rejects only holds.
            let hold = record::hold(intake, &item.submitter, &item.id, &item.payload)?;
            intake.ledger().vouch(hold.into_iter().collect()).wait()?;
            holds = intake.ledger().read(|view| item.holds_at(view, view.size()))?.open;
        }
        let attempts_lift =
            self.verdict == Verdict::Accept && !Actors::default().hold_back(intake, item.actors())?;
        let bodies = holds
            .iter()
            .flat_map(|hold| {
                review.body(self.kind, hold).into_iter().chain(attempts_lift.then(|| lift_attempt(hold)))
            })
            .collect();
        let target = review.target.clone();
        let change = Change::Reviewed { kind: self.kind, id: self.id.into(), review };
        let receipts = record::commit(intake, &holder.name, bodies, change)?;
        let missing = match self.verdict {
            Verdict::Accept => self.still_missing(intake, &holds, &receipts, attempts_lift)?,
            _ => Vec::new(),
        };
        let status = match self.verdict {
            Verdict::Accept if missing.is_empty() => Status::Released,
            Verdict::Reject => Status::Rejected,
            _ => Status::Pending,
        };
        let index = receipts.last().map_or(0, |note| note.entry.index);
        let time = intake.ledger().read(|view| Ok(view.event(index)?.time()))?;
        Ok(Decided { status, missing, index, time, target })
    }

    /// The review to record, with the item and the holds that it is about. No other quarantine is ever touched.
    fn check(
        &self,
        intake: &Intake,
        state: &State,
        holder: &Holder,
    ) -> Answer<(Review, Item, Vec<Quarantine>)> {
        let item = match self.kind {
            ItemKind::Fact => stigmem::fact_to_moderate(state, holder, self.garden, self.id)?,
            _ => require(holder, &[Role::Moderate]).and_then(|()| self.item(state))?,
        };
        let holds = intake.ledger().read(|view| item.holds_at(view, state.size))?.open;
        if holds.is_empty() && !item.awaits_garden {
            return Err(already_decided());
        }
        if item.is_from(intake, holder) {
            return Err(Failure::forbidden("nobody decides on their own submission; ask another moderator"));
        }
        if self.verdict == Verdict::Accept
            && !holds.is_empty()
            && let Some(earlier) = item.acceptances_by(intake, holder).find(|review| review.by != holder.name)
        {
            return Err(Failure::forbidden(format!(
                "you have accepted it already, as {}; ask another moderator",
                earlier.by
            )));
        }
        let target = match (item.payload.fact(), self.verdict) {
            (Some(fact), Verdict::Accept) => {
                stigmem::promotion_target(state, holder, &item, fact, self.target)?
            }
            (Some(_), Verdict::Postpone) => {
                return Err(Failure::unprocessable("a fact is promoted or rejected"));
            }
            _ => None,
        };
        let field = if self.kind == ItemKind::Fact { "reason" } else { "note" };
        let note = free_text(intake, field, self.note, NOTE_CHARACTERS_MAX)?;
        if note.is_none() && intake.settings.require_reason && self.verdict != Verdict::Postpone {
            return Err(Failure::invalid(field, "this server demands a reason for each decision; say why"));
        }
        let review = Review {
            verdict: self.verdict,
            by: holder.name.clone(),
            claimed: free_text(intake, "reviewed_by", self.claimed, CLAIMED_NAME_CHARACTERS_MAX)?,
            note,
            target,
            actor: holder.actor.clone(),
            label: holder.label.clone(),
            once: self.once.map(String::from),
        };
        Ok((review, item, holds))
    }

    fn item(&self, state: &State) -> Answer<Item> {
        let unknown = || Failure::not_found(format!("no {} item has that id", self.kind.name()));
        state.item(self.kind, self.id)?.ok_or_else(unknown)
    }

    /// What the template lacked, and whatever else makes the authorizer refuse the item.
    fn still_missing(
        &self,
        intake: &Intake,
        holds: &[Quarantine],
        receipts: &[Receipt],
        is_attempted: bool,
    ) -> Answer<Vec<String>> {
        let lacked = receipts.iter().flat_map(|receipt| receipt.missing.iter().flatten());
        let mut missing: Vec<_> = lacked.map(ToString::to_string).collect();
        let is_lifted = is_attempted && missing.is_empty();
        if is_lifted {
            intake.node.wait_for_witnesses()?;
        }
        let is_own = |id: QuarantineId| holds.iter().any(|hold| hold.id() == id);
        // The decision is recorded, so doubt is told as something missing and not as a failure.
        match self.item(&*State::current(intake)?)?.refused_by(intake) {
            Ok(quarantines) => missing.extend(quarantines.into_iter().filter_map(|id| match is_own(id) {
                false => Some(format!("the release of quarantine {id}, by its own procedure")),
                true => is_lifted.then(|| "the witnesses' cosignatures on the lift".into()),
            })),
            Err(doubt) => missing.push(format!("a decision by the authorizer ({doubt})")),
        }
        if missing.is_empty() && !is_attempted && !holds.is_empty() {
            missing.push("the lift, which the server attempts now that nothing else holds it".into());
        }
        Ok(missing)
    }
}

impl Review {
    /// The moderator's note. For a fact, its absence is told in words.
    pub fn reason(&self, kind: ItemKind) -> Option<&str> {
        self.note.as_deref().or((kind == ItemKind::Fact).then_some(NO_REASON))
    }

    fn body(&self, kind: ItemKind, hold: &Quarantine) -> Option<Body> {
        let quarantine = hold.citation();
        let note = self.reason(kind).unwrap_or_default().into();
        let moderator = Moderator { name: self.by.clone(), claimed: self.claimed.clone(), note };
        match self.verdict {
            Verdict::Accept => Some(Body::Accepted { quarantine, basis: hold.basis, moderator }),
            Verdict::Reject => Some(Body::Rejected { quarantine, moderator }),
            Verdict::Postpone => None,
        }
    }
}
