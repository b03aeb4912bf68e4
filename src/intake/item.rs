//! A submitted item, and how it stands: read from its lineage and the authorizer.

use std::sync::Arc;

use lazaret_format::{
    Event, History, Origin, Quarantine, QuarantineId, Request, Subject, Timestamp, holding,
};
use serde::{Deserialize, Serialize};

use super::{
    Intake,
    actors::certain,
    arw::{MemoryEntry, WorldDiff},
    cohort::{HoldingGarden, Stage},
    decision::{Review, Verdict},
    stigmem::Fact,
};
use crate::{Result, names::Spellings, node::tokens::Holder, store::content::Place};

/// The action of reading a released item.
pub(super) const RECALL: &str = "recall";
/// The action of reading or deciding on a held one.
pub(super) const INSPECT: &str = "inspect";
pub(super) const PREVIEW_CHARACTERS_MAX: usize = 2_048;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ItemKind {
    Fact,
    Memory,
    WorldDiff,
}

impl ItemKind {
    /// Also its namespace on the chain.
    pub fn name(self) -> &'static str {
        ["fact", "memory", "world-diff"][self as usize]
    }

    /// The kind with this namespace, in any case.
    pub fn named(name: &str) -> Option<Self> {
        [Self::Fact, Self::Memory, Self::WorldDiff]
            .into_iter()
            .find(|kind| kind.name().eq_ignore_ascii_case(name.trim()))
    }

    pub(crate) fn subject(self, id: &str) -> Result<Subject> {
        Ok(format!("id:{}/{}", self.name(), crate::names::escaped_id(id)).parse()?)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Status {
    Pending,
    Released,
    Rejected,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Payload {
    Fact(Box<Fact>),
    Memory(Box<MemoryEntry>),
    WorldDiff(Box<WorldDiff>),
}

impl Payload {
    pub fn kind(&self) -> ItemKind {
        match self {
            Self::Fact(_) => ItemKind::Fact,
            Self::Memory(_) => ItemKind::Memory,
            Self::WorldDiff(_) => ItemKind::WorldDiff,
        }
    }

    pub fn fact(&self) -> Option<&Fact> {
        if let Self::Fact(fact) = self { Some(fact) } else { None }
    }

    /// Why it is held, if it is. This is signed, so it has none of the submitter's words.
    pub fn hold_reason(&self) -> Option<String> {
        match self {
            Self::Fact(fact) => {
                fact.hold.as_ref().map(|hold| format!("a fact held for review: {}", hold.reason()))
            }
            Self::Memory(_) => Some("a memory entry queued for review".into()),
            Self::WorldDiff(_) => Some("a world diff queued for review".into()),
        }
    }
}

pub(super) struct Item {
    pub id: String,
    pub subject: Subject,
    /// The entry that records it.
    pub index: u64,
    pub time: Timestamp,
    pub submitter: String,
    /// The actor that the submitter's token was bound to.
    pub submitters_actor: Option<String>,
    pub payload: Arc<Payload>,
    pub hold: Option<QuarantineId>,
    /// For a held fact, the id of the quarantine garden that has it, once there is one.
    pub held_in: Option<String>,
    /// A fact whose hold was lifted when nobody had the right to put it in its garden any more.
    /// It stays pending until a moderator names another.
    pub awaits_garden: bool,
    /// Oldest first, each with its entry's index and time.
    pub reviews: Vec<(u64, Timestamp, Review)>,
    pub filed: Filed,
}

/// Where the index has an item. It finds and counts items, and says of none that it may be read.
#[derive(Serialize, Deserialize)]
pub(super) struct Filed {
    /// Of its record.
    pub place: Option<Place>,
    pub garden: Option<HoldingGarden>,
    pub cohort: u64,
    /// As its own holds have it.
    pub stage: Stage,
}

pub(super) struct Standing {
    pub status: Status,
    /// Its intake holds that still await a decision.
    pub open: Vec<Quarantine>,
    /// The entry that lifted or rejected its hold.
    pub ended: Option<Arc<Event>>,
}

impl Item {
    pub fn kind(&self) -> ItemKind {
        self.payload.kind()
    }

    /// How its intake holds stood once the ledger had `size` entries.
    pub fn holds_at(&self, history: &dyn History, size: u64) -> Result<Standing> {
        let mut standing = Standing { status: Status::Released, open: Vec::new(), ended: None };
        for key in self.subject.keys().filter(|_| self.hold.is_some()) {
            let lineage = history.lineage_at(&key, size)?;
            // Two nodes that take one id at once each issue a hold.
            for hold in lineage.quarantines().iter().filter(|hold| hold.submitter().is_some()) {
                match (&hold.rejected, &hold.lifted) {
                    (Some(rejection), _) => {
                        return Ok(Standing {
                            status: Status::Rejected,
                            open: Vec::new(),
                            ended: Some(rejection.clone()),
                        });
                    }
                    (None, Some(lift)) => standing.ended = Some(lift.clone()),
                    (None, None) => {
                        standing.status = Status::Pending;
                        standing.open.push(hold.clone());
                    }
                }
            }
        }
        Ok(standing)
    }

    /// How it stands now. Its holds are read as far as the state's `size` reaches, so that a lift is never
    /// seen without the review that says where the item goes.
    pub fn standing(&self, intake: &Intake, size: u64) -> Result<Standing> {
        let mut standing = intake.ledger().read(|view| self.holds_at(view, size))?;
        if standing.status == Status::Released && (self.awaits_garden || !self.refused_by(intake)?.is_empty())
        {
            standing.status = Status::Pending;
        }
        Ok(standing)
    }

    /// Its status just after the entry at `index`, for telling of that entry later.
    pub fn status_after(&self, history: &dyn History, index: u64, time: Timestamp) -> Result<Status> {
        let status = self.holds_at(history, index + 1)?.status;
        let others = self.holds_of_lookalikes(history)?;
        for request in self.requests()? {
            let is_held = |held: Vec<QuarantineId>| held.iter().any(|id| !others.contains(id));
            if status == Status::Released && is_held(holding(history, index + 1, &request, time)?) {
                return Ok(Status::Pending);
            }
        }
        Ok(status)
    }

    /// The quarantines for which the authorizer refuses it. Any doubt is an error.
    pub fn refused_by(&self, intake: &Intake) -> Result<Vec<QuarantineId>> {
        let mut quarantines = Vec::new();
        for refusal in self.requests()?.iter().filter_map(|request| intake.node.authorizer().preview(request))
        {
            quarantines.extend(certain(refusal)?.quarantines());
        }
        if !quarantines.is_empty() {
            let others = intake.ledger().read(|view| self.holds_of_lookalikes(view))?;
            quarantines.retain(|id| !others.contains(id));
        }
        quarantines.sort_unstable();
        quarantines.dedup();
        Ok(quarantines)
    }

    /// The name `a%20b` is that of the item `a b`, and a careless caller's for the item `a%20b`, so the authorizer
    /// refuses it while either is held. Intake knows which one it means, and leaves the other's hold aside.
    fn holds_of_lookalikes(&self, history: &dyn History) -> Result<Vec<QuarantineId>> {
        let mut holds = Vec::new();
        for key in Spellings::of(&self.subject).iter().flat_map(Subject::keys) {
            let lineage = history.lineage(&key)?;
            holds.extend(
                lineage.quarantines().iter().filter(|hold| hold.submitter().is_some()).map(Quarantine::id),
            );
        }
        Ok(holds)
    }

    /// Whoever sent it, and whoever it is said to come from. All must be clear.
    pub fn actors(&self) -> impl Iterator<Item = &str> {
        let source = self.payload.fact().map(|fact| &fact.source).filter(|source| **source != self.submitter);
        [&self.submitter].into_iter().chain(&self.submitters_actor).chain(source).map(String::as_str)
    }

    /// Whether `holder` sent it, under any name that is known to be theirs.
    pub fn is_from(&self, intake: &Intake, holder: &Holder) -> bool {
        intake.node.tokens().is_same_person(holder, &self.submitter, self.submitters_actor.as_deref())
    }

    /// The acceptances that `holder` gave, under any such name.
    pub fn acceptances_by<'a>(
        &'a self,
        intake: &'a Intake,
        holder: &'a Holder,
    ) -> impl Iterator<Item = &'a Review> {
        self.reviews.iter().map(|(.., review)| review).filter(|review| {
            review.verdict == Verdict::Accept
                && intake.node.tokens().is_same_person(holder, &review.by, review.actor.as_deref())
        })
    }

    /// The review that `holder` made with the form that had the mark `once`.
    pub fn review_with(&self, holder: &Holder, once: &str) -> Option<&(u64, Timestamp, Review)> {
        self.reviews
            .iter()
            .find(|(.., review)| review.by == holder.name && review.once.as_deref() == Some(once))
    }

    fn requests(&self) -> Result<Vec<Request>> {
        self.actors().map(|actor| self.request_by(actor)).collect()
    }

    /// Whether an authority has quarantined the item itself.
    pub fn is_quarantined_by_name(&self, history: &dyn History) -> Result<bool> {
        for key in self.subject.keys() {
            let lineage = history.lineage(&key)?;
            let mut standing = lineage.quarantines().iter().filter(|quarantine| quarantine.is_standing());
            if standing.any(|quarantine| matches!(quarantine.issuance().origin, Origin::Authority)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn request_by(&self, actor: &str) -> Result<Request> {
        Ok(Request::to(RECALL, self.subject.clone()).actor(actor).build()?)
    }

    /// The latest review among the first `size` entries.
    pub fn review_before(&self, size: u64) -> Option<(Timestamp, &Review)> {
        self.reviews.iter().rfind(|(index, ..)| *index < size).map(|(_, time, review)| (*time, review))
    }
}

/// Redacts before it cuts, since half a secret matches no rule.
pub(super) fn preview(intake: &Intake, text: &str) -> String {
    intake.node.redactor().redact(text).chars().take(PREVIEW_CHARACTERS_MAX).collect()
}
