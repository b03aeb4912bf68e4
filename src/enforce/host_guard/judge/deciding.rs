//! The authorizer's word on a file that has been hashed, and the record of a refusal.

use std::{
    path::PathBuf,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use super::{Bench, Case, Judge};
use crate::{
    Error, Reason, Refusal, Result,
    client::marks::{Seen, beside},
    enforce::host_guard::{
        coverage::{Ask, EXECUTE},
        digests::Hashed,
        everyone::unheard_of,
        lanes::Lane,
        refused::Refused,
        version::Version,
    },
    ledger::permits::{Door, batch::VIA_GUARD},
    names::Place,
};

/// A refusal is answered once it is durable, or else after this.
const RECORDING_PATIENCE: Duration = Duration::from_secs(2);

impl Judge {
    /// Most files have no lineage, and most of the time nobody is held, so the actor does not matter.
    pub(super) fn decide_at_once(self: &Arc<Self>, mut case: Case, hashed: Hashed) {
        let generation = self.passes.in_force();
        let Ok(bench) = self.bench() else { return };
        let generation = generation.filter(|_| !bench.node.ledger().records_permits());
        let authorizer = bench.node.authorizer();
        if bench.marks.is_none() && authorizer.has_lineage(&hashed.subject) == Ok(false) {
            case.asks.retain(|ask| ask.is_certain);
            let is_permitted = |ask: &Ask| {
                let request = self.settings.request(ask.action, &hashed.subject, None);
                request.is_ok_and(|request| authorizer.permit_at_once(&request).is_some())
            };
            if let Some(generation) = generation.filter(|_| case.asks.iter().all(is_permitted)) {
                self.digests.set_cleared(&hashed, generation);
                return self.allow_cleared(&case, &hashed, bench);
            }
            if case.asks.is_empty() {
                return case.open.allow();
            }
        }
        self.in_lane(Lane::Asking, case, move |judge, case| {
            if let Err(error) = judge.decide(&case, &hashed) {
                judge.refuse_undecided(&case, Some(&hashed), error);
            }
        });
    }

    fn decide(self: &Arc<Self>, case: &Case, hashed: &Hashed) -> Result<()> {
        let bench = self.bench()?;
        let authorizer = bench.node.authorizer();
        let user = case.open.asker().user().ok_or_else(|| {
            Error::unavailable(
                "the guard cannot see who asks; run it in the host's own namespace of processes",
            )
        })?;
        let actor = self.actors.name_of(user)?;
        let (mut is_by_grace, mut permits) = (false, Vec::new());
        for ask in &case.asks {
            let request = self.settings.request(ask.action, &hashed.subject, Some(actor.clone()))?;
            if !ask.is_certain && authorizer.holding_artifact(&request)?.is_empty() {
                continue;
            }
            permits.push(match authorizer.authorize_unrecorded(&request) {
                Ok(permit) => permit,
                Err(refusal) => {
                    is_by_grace = matches!(refusal.reason, Reason::StaleHead(_)) && bench.known.has(hashed);
                    match is_by_grace.then(|| authorizer.permit_for_known(&request)).flatten() {
                        Some(permit) => permit,
                        None => return self.refuse(case, hashed, refusal, &bench),
                    }
                }
            });
        }
        if let Some(refusal) = self.refusal_by_marks(case, hashed, &actor, &bench)? {
            return self.refuse(case, hashed, refusal, &bench);
        }
        if bench.node.ledger().records_permits() {
            let path = bench.node.redactor().redact(&case.path.to_string_lossy());
            let door = Door { path: Some(&*path).filter(|path| !path.is_empty()), ..Door::of(VIA_GUARD) };
            permits.iter().for_each(|permit| bench.node.ledger().note_permit(permit, &door));
        }
        if is_by_grace {
            case.open.allow()
        } else {
            self.allow_cleared(case, hashed, bench)
        }
        Ok(())
    }

    fn refusal_by_marks(
        &self,
        case: &Case,
        hashed: &Hashed,
        actor: &str,
        bench: &Bench,
    ) -> Result<Option<Refusal>> {
        let Some(marks) = &bench.marks else { return Ok(None) };
        // In a container the path is another file here, or none.
        let as_asker_sees =
            case.open.asker().path("root").join(case.path.strip_prefix("/").unwrap_or(&case.path));
        let is_the_file =
            |path: &&PathBuf| Version::at(path).is_ok_and(|found| found.file == case.version.file);
        let path = [&case.path, &as_asker_sees].into_iter().find(is_the_file);
        let seen = path.map(|path| marks.read_at(&beside(path))).transpose()?.unwrap_or_default();
        for ask in &case.asks {
            let request = self.settings.request(ask.action, &hashed.subject, Some(actor.into()))?;
            // Someone's notes are not kept from them by a stray file beside them.
            let seen = if ask.is_certain { seen.clone() } else { Seen::default() };
            if let Some(refusal) = marks.refusal(&request, &seen) {
                self.undecided.fetch_add((!self.is_audit).into(), Ordering::Relaxed);
                return Ok(Some(refusal));
            }
        }
        Ok(None)
    }

    fn allow_cleared(&self, case: &Case, hashed: &Hashed, bench: Arc<Bench>) {
        let new = case.asks.iter().any(|ask| ask.is_certain).then(|| bench.known.add(hashed)).flatten();
        case.open.allow();
        if let Some(mark) = new {
            self.lanes.run(Lane::Known, move || bench.known.write(mark));
        }
    }

    fn refuse(self: &Arc<Self>, case: &Case, hashed: &Hashed, refusal: Refusal, bench: &Bench) -> Result<()> {
        let refused = Refused::of(
            &case.open,
            hashed.version,
            &case.path,
            Some(&hashed.subject),
            &refusal,
            self.is_audit,
        );
        let redacted = |text: &str| bench.node.redactor().redact(text);
        let place = Place {
            host: Some(self.settings.host.clone()),
            path: Some(redacted(&refused.path)),
            program: refused.program.as_deref().map(redacted),
        };
        // What an audit would refuse was not refused, so it is not for the chain.
        let recording =
            if self.is_audit { None } else { bench.node.authorizer().record_at(&refusal, &place)? };
        let (judge, open) = (self.clone(), case.open.clone());
        let Some(recording) = recording else {
            self.recent.add(refused);
            open.refuse();
            return Ok(());
        };
        open.refuse_within(RECORDING_PATIENCE);
        self.lanes.run(Lane::Recording, move || {
            judge.recent.add(refused.recorded_as(recording.wait().ok().flatten()));
            open.refuse();
        });
        Ok(())
    }

    /// There is no decision to record, so the chain gets only a count, in the guard's next note.
    pub(super) fn refuse_undecided(&self, case: &Case, hashed: Option<&Hashed>, error: Error) {
        let subject = hashed.map(|hashed| &hashed.subject);
        if let (true, Ok(request)) =
            (case.open.is_awaited(), self.settings.request(EXECUTE, &unheard_of(), None))
        {
            self.undecided.fetch_add(1, Ordering::Relaxed);
            let refusal = Refusal::undecided(&request, error);
            self.recent.add(Refused::of(
                &case.open,
                case.version,
                &case.path,
                subject,
                &refusal,
                self.is_audit,
            ));
        }
        case.open.refuse();
    }
}
