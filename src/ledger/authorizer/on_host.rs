//! What a guarded host asks. A process waits for each answer, so most of these never wait for a head.

use lazaret_format::{Cause, Hash, History, QuarantineId, Request, Subject, holding};

use super::{
    Authorizer, Freshness, Obstacle, Permission, Permit, Refusal, decide_now,
    question::{Answer, Question, renamed},
};
use crate::{Ledger, Pending, Result, View, names::Place};

impl Authorizer {
    /// A permit under the heads that are at hand. `None` is no refusal, and nothing is recorded.
    pub(crate) fn permit_at_once(&self, request: &Request) -> Option<Permit> {
        let question = Question::of(request);
        self.permit_of_all(request, |ledger| decide_now(ledger, &question, 0, Freshness::Unasked).ok())
    }

    /// A permit under the policy's `known` grace. The caller vouches that its host has cleared this very file
    /// under a fresh head.
    pub(crate) fn permit_for_known(&self, request: &Request) -> Option<Permit> {
        let question = Question::of(request);
        let is_unheard_of = request.subjects().iter().all(|subject| self.has_lineage(subject) == Ok(false));
        self.permit_of_all(request, |ledger| match decide_now(ledger, &question, 0, Freshness::Asked) {
            Err(Obstacle::Stale) if is_unheard_of => decide_now(ledger, &question, 0, Freshness::Known).ok(),
            decided => decided.ok(),
        })
    }

    fn permit_of_all(
        &self,
        request: &Request,
        ask: impl Fn(&Ledger) -> Option<Permission>,
    ) -> Option<Permit> {
        let permit = |ledger| {
            ask(ledger)
                .map(|granted| Permit::new(request.clone(), granted.ledger, granted.size, granted.expires))
        };
        self.ledgers().ok()?.map(permit).reduce(|all, next| Some(all?.limited_by(next?)))?
    }

    /// Like [`authorize`](Self::authorize), but a refusal is left for [`record_at`](Self::record_at).
    pub(crate) fn authorize_unrecorded(&self, request: &Request) -> Result<Permit, Refusal> {
        pollster::block_on(self.decide(request, 0)).map_err(|(_, refusal)| refusal)
    }

    /// Records a refusal with its place, in the ledger that refused. `None` if there was no head to record it under.
    pub(crate) fn record_at(&self, refusal: &Refusal, place: &Place) -> Result<Option<Pending<Option<u64>>>> {
        let (Some(mut record), Some(ledger)) = (refusal.to_record(), self.ledger_with_id(refusal.ledger))
        else {
            return Ok(None);
        };
        // Another ledger's policy might not hide what this one's does.
        let own = self.ledgers[0].view()?;
        let is_private = own.ledger() != refusal.ledger && own.governance().term().settings.hides_actors;
        let place = if is_private { &Place::default() } else { place };
        let names = record.request.subjects();
        record.request =
            renamed(&record.request, &names[0], names[1..].iter().cloned().chain(place.names()))?;
        if record.cause != Cause::StaleHead {
            // The rules check the cause against every name that is recorded.
            let held_by =
                ledger.read(|view| Ok(holding(view, record.size, &record.request, record.time)?))?;
            record.cause = Cause::quarantined(&held_by);
        }
        Ok(Some(ledger.record_refusal(record, None)))
    }

    pub(crate) fn ledger_with_id(&self, id: Hash) -> Option<&Ledger> {
        self.ledgers().ok()?.find(|ledger| ledger.view().is_ok_and(|view| view.ledger() == id))
    }

    /// Whether any entry of any ledger that binds is about `subject`, as far as the last heads show.
    pub(crate) fn has_lineage(&self, subject: &Subject) -> Result<bool> {
        self.any_ledger(|view| {
            let is_empty =
                |key| view.lineage(&key).map(|found| found.events().is_empty() && found.known_from() == 0);
            Ok(subject.keys().map(is_empty).collect::<Result<Vec<_>, _>>()?.contains(&false))
        })
    }

    /// The quarantines on its artifact, or on a class of that, which hold the request at the last heads, however old.
    /// Those on the action or the actor are left out. Of several states, the first with any is taken.
    pub(crate) fn holding_artifact(&self, request: &Request) -> Result<Vec<QuarantineId>> {
        let question = Question::of(request);
        let now = self.ledgers[0].clock().now();
        let mut found = Vec::new();
        self.any_state(|view| {
            let Answer::Held(held) = question.answer(view, now)? else { return Ok(false) };
            let lineages = view.bearing_lineages(&request.subjects()[0])?;
            found = held.quarantines;
            found.retain(|id| lineages.iter().any(|lineage| lineage.quarantine(id.index()).is_some()));
            Ok(!found.is_empty())
        })?;
        Ok(found)
    }

    /// Tests each ledger's newest state, and the last one that witnesses cosigned.
    pub(crate) fn any_state(&self, mut test: impl FnMut(&View) -> Result<bool>) -> Result<bool> {
        self.any_ledger(|view| {
            let cosigned = view.attested().filter(|(cosigned, _)| cosigned.size() != view.size());
            Ok(test(view)? || cosigned.map_or(Ok(false), |(cosigned, _)| test(cosigned))?)
        })
    }

    fn any_ledger(&self, mut test: impl FnMut(&View) -> Result<bool>) -> Result<bool> {
        self.ledgers()?.try_fold(false, |found, ledger| Ok(found || ledger.read(&mut test)?))
    }
}
