//! Deciding when the ledger is in another process.

use std::{collections::HashSet, time::Duration};

use lazaret_format::{Proven, Refusals, Request, Subject};

use super::{Connection, reading::Proofs};
use crate::{
    Clock, Error, Permit, Reason, Refusal, Result,
    env::clock::Moment,
    inspect::Resolution,
    ledger::{
        authorizer::question::{Answer, Question, permit_life, unprefixed},
        freshness::{ANY_ACTION, Attestation},
    },
    names::{Spellings, needed_by},
    protocol::bodies::{self, BATCH_ITEMS_MAX, Decision, Decisions, Questions},
};

/// Sized so that the largest requests still fit one body.
const REQUESTS_PER_CALL: usize = 16;
const SMALL_REQUESTS_PER_CALL: usize = 250;
/// Each needs a proof, and a head must still be fresh once all of them are checked.
const NAMES_PER_CALL: usize = 750;
const SPELLINGS_PER_CALL: usize = 240;

/// Fetches a verified bundle about some subjects.
type Prove<'a> = &'a dyn Fn(&[Subject]) -> Result<Proofs>;

/// Takes the server's word. The folder's own server is the folder's authorizer.
pub(super) fn by_word(server: &Connection, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
    let mut decisions = Vec::with_capacity(requests.len());
    for part in requests.chunks(requests_per_call(requests)) {
        decisions.extend(ask(server, part)?);
    }
    Ok(decisions)
}

/// Does not believe the server: it supplies proofs, and the decisions are made here.
pub(super) fn by_proofs(
    server: &Connection,
    requests: &[Request],
    prove: Prove,
) -> Result<Vec<Result<Permit, Refusal>>> {
    let mut decisions = Vec::with_capacity(requests.len());
    while decisions.len() < requests.len() {
        let rest = &requests[decisions.len()..];
        let (mut own, mut spellings) = (0, 0);
        let mut common = HashSet::new();
        let fitting = rest.iter().take_while(|request| {
            own += request.subjects().len() + request.classes().len() + unprefixed(request).count();
            own += 2 * usize::from(common.insert((request.action(), request.actor())));
            spellings += count_spellings(request);
            own <= NAMES_PER_CALL && spellings <= SPELLINGS_PER_CALL
        });
        decisions.extend(decide_from_proofs(server, &rest[..fitting.count().max(1)], prove)?);
    }
    Ok(decisions)
}

/// Whether something other than the matching keys of these requests could hold them.
pub(super) fn goes_beyond_keys(requests: &[Request]) -> bool {
    requests
        .iter()
        .any(|request| count_spellings(request) > 0 || request.subjects().iter().any(Subject::is_intake))
}

fn count_spellings(request: &Request) -> usize {
    request.subjects().iter().map(|name| Spellings::of(name).iter().count()).sum::<usize>()
        + unprefixed(request).count()
}

fn requests_per_call(requests: &[Request]) -> usize {
    let is_small = |request: &Request| request.subjects().len() <= 3 && request.classes().is_empty();
    if requests.iter().all(is_small) { SMALL_REQUESTS_PER_CALL } else { REQUESTS_PER_CALL }
}

fn ask(server: &Connection, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
    let clock = Clock::default();
    let asked = clock.instant();
    let questions = Questions {
        requests: requests.iter().map(|request| bodies::Question::of(request, false)).collect(),
        at_least: 0,
    };
    let answer: Decisions = server.post("/api/v1/decisions/batch", &questions)?;
    if answer.decisions.len() != requests.len() {
        return Err(Error::unavailable("the server did not answer every request"));
    }
    let adopt = |(request, decision): (&Request, Decision)| {
        let ledger = decision.ledger.parse().map_err(Error::unavailable)?;
        let cause = || {
            Box::new(Error::unavailable(
                decision
                    .message
                    .as_deref()
                    .and_then(|message| Some(message.split_once(": ")?.1))
                    .unwrap_or_default(),
            ))
        };
        let reason = match decision.reason.as_str() {
            "allowed" if decision.allowed => {
                return Ok(Ok(Permit::new(
                    request.clone(),
                    ledger,
                    decision.size,
                    clock.deadline(asked + Duration::from_millis(decision.valid_for_ms.unwrap_or(0))),
                )));
            }
            "quarantined" => Reason::Quarantined(
                decision
                    .quarantines
                    .iter()
                    .map(|id| id.parse().map_err(Error::unavailable))
                    .collect::<Result<_>>()?,
            ),
            "stale-head" => Reason::StaleHead(cause()),
            _ => Reason::Undecided(cause()),
        };
        Ok(Err(Refusal {
            request: request.clone(),
            reason,
            ledger,
            size: decision.size,
            time: clock.now(),
            recorded: decision.recorded,
            respelt: None,
        }))
    };
    requests.iter().zip(answer.decisions).map(adopt).collect()
}

/// Every name in a request, as subjects.
fn names(request: &Request) -> impl Iterator<Item = Subject> {
    let classes = request.classes().iter().cloned().map(Subject::Class);
    request
        .subjects()
        .iter()
        .cloned()
        .chain(classes)
        .chain([Subject::Action(request.action().into())])
        .chain(request.actor().map(|actor| Subject::Actor(actor.into())))
        .chain(unprefixed(request))
}

fn decide_from_proofs(
    server: &Connection,
    requests: &[Request],
    prove: Prove,
) -> Result<Vec<Result<Permit, Refusal>>> {
    let subjects: std::collections::BTreeSet<_> = requests.iter().flat_map(names).collect();
    let subjects = Vec::from_iter(subjects);
    let mut proofs = prove(&subjects)?;
    // A server adds the spellings that its own release knows. An older one must be asked for the rest.
    let spelt = needed_by(proofs.proven.history(), &subjects)?;
    if spelt[subjects.len()..].iter().any(|name| proofs.proven.history().bearing_lineages(name).is_err()) {
        if spelt.len() > BATCH_ITEMS_MAX && requests.len() > 1 {
            let (first, second) = requests.split_at(requests.len() / 2);
            return Ok([
                decide_from_proofs(server, first, prove)?,
                decide_from_proofs(server, second, prove)?,
            ]
            .concat());
        }
        proofs = prove(&spelt)?;
    }
    let mut decisions =
        requests.iter().map(|request| decide(&proofs.proven, request)).collect::<Result<Vec<_>>>()?;
    let mut refusals: Vec<_> = decisions.iter_mut().filter_map(|decision| decision.as_mut().err()).collect();
    let batches: Vec<_> = refusals
        .iter()
        .map(|refusal| Refusals {
            delivery: None,
            refusals: Vec::from_iter(refusal.to_record()),
            unlisted: 0,
        })
        .collect();
    if !batches.is_empty() {
        match server.deliver(&batches) {
            Ok(receipts) => {
                if let Some(error) = receipts.iter().find_map(|receipt| receipt.as_ref().err()) {
                    tracing::warn!("the server has not recorded every refusal: {error}");
                }
                for (refusal, receipt) in refusals.iter_mut().zip(receipts) {
                    refusal.recorded = receipt.ok().map(|receipt| receipt.entry.index);
                }
            }
            Err(error) => tracing::warn!("the refusal could not be recorded: {error}"),
        }
    }
    if !proofs.is_sufficient {
        heed_server(server, &mut decisions)?;
    }
    Ok(decisions)
}

/// For consulted ledgers, and entries not yet cosigned, there is only the server's word. It can only refuse.
fn heed_server(server: &Connection, decisions: &mut [Result<Permit, Refusal>]) -> Result<()> {
    let permitted: Vec<_> = decisions.iter().flatten().map(|permit| permit.request().clone()).collect();
    let answers = if permitted.is_empty() { Vec::new() } else { ask(server, &permitted)? };
    for (decision, answer) in decisions.iter_mut().filter(|decision| decision.is_ok()).zip(answers) {
        *decision = decision.clone().and_then(|own| Ok(own.limited_by(answer?)));
    }
    Ok(())
}

/// How much longer the bundle's head is fresh for `action`.
fn life(proven: &Proven, action: &str, now: Moment) -> Result<Duration> {
    let policy = proven.history().governance().policy();
    let attestation = Attestation::received(proven.head(), proven.attested_at(), now);
    attestation.and_then(|attestation| attestation.life(policy, action, true, now)).ok_or_else(|| {
        Error::unavailable(format!(
            "the server's head is dated {}, and this clock reads {}; check the server and both clocks",
            proven.attested_at(),
            now.time
        ))
    })
}

/// Fails unless the bundle's head is fresh enough for every action.
pub(super) fn require_fresh(proven: &Proven, now: Moment) -> Result<()> {
    life(proven, ANY_ACTION, now).map(drop).map_err(|stale| stale.within("no fresh head"))
}

fn decide(proven: &Proven, request: &Request) -> Result<Result<Permit, Refusal>> {
    let position = proven.head().position;
    let clock = Clock::default();
    let moment = clock.moment();
    let now = moment.time;
    let (reason, respelt) = match (
        life(proven, request.action(), moment),
        Question::of(request).answer(proven.history(), now)?,
    ) {
        (Ok(life), Answer::Free { until }) => {
            return Ok(Ok(Permit::new(
                request.clone(),
                position.ledger,
                position.size,
                clock.deadline(moment.instant + permit_life(life, until, now)),
            )));
        }
        (Ok(_), Answer::Held(held)) => (Reason::Quarantined(held.quarantines), held.respelt),
        (Err(stale), _) => (Reason::StaleHead(stale.into()), None),
    };
    Ok(Err(Refusal {
        request: request.clone(),
        reason,
        ledger: position.ledger,
        size: position.size,
        time: now,
        recorded: None,
        respelt,
    }))
}

/// Adds what the ledgers that the server consults hold. There is only its word for that, which can only refuse.
pub(super) fn with_consulted(
    server: &Connection,
    subject: &Subject,
    resolution: Resolution,
) -> Result<Resolution> {
    let told: Resolution = server.get("/api/v1/resolve", &[("subject", subject.to_string())])?;
    resolution.also_held_by(|name| {
        let hops = told.hops.iter().filter(|hop| hop.subject == name.to_string());
        Ok(hops.flat_map(|hop| hop.quarantines.clone()).collect())
    })
}
