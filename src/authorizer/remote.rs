//! Deciding when the ledger is in another process.

use std::time::{Duration, Instant};

use lazaret_format::{Proven, Refusals, Request, Subject};

use super::{ANY_ACTION, Permit, Reason, Refusal, age_max, question::Question};
use crate::{
    Error, Result,
    client::Client,
    clock::{self, Attestation},
    names::{Spellings, needed_by},
    wire::{self, BATCH_ITEMS_MAX, Decision, Decisions, Questions},
};

/// Sized so that the largest requests still fit one bundle order and one body.
const REQUESTS_PER_CALL: usize = 16;
const SMALL_REQUESTS_PER_CALL: usize = 250;
/// Each needs a proof, and a head must still be fresh once all of them are checked.
const SPELLINGS_PER_CALL: usize = 240;

pub(crate) fn authorize_all(client: &Client, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
    let are_small =
        requests.iter().all(|request| request.subjects().len() <= 3 && request.classes().is_empty());
    let spellings =
        |request: &Request| request.subjects().iter().map(|name| Spellings::of(name).iter().count()).sum();
    let spellings: Vec<usize> = requests.iter().map(spellings).collect();
    let goes_beyond_keys = spellings.iter().any(|count| *count > 0)
        || requests.iter().flat_map(Request::subjects).any(Subject::is_intake);
    let needs_proofs = client.trust().is_some() || goes_beyond_keys && client.is_first_release()?;
    let count_max = if are_small { SMALL_REQUESTS_PER_CALL } else { REQUESTS_PER_CALL };
    let mut decisions = Vec::with_capacity(requests.len());
    while decisions.len() < requests.len() {
        let mut total = 0;
        let fitting = spellings[decisions.len()..].iter().take(count_max).take_while(|count| {
            total += **count;
            !needs_proofs || total <= SPELLINGS_PER_CALL
        });
        let requests = &requests[decisions.len()..][..fitting.count().max(1)];
        decisions.extend(if needs_proofs {
            decide_from_proofs(client, requests)
        } else {
            ask(client, requests)
        }?);
    }
    Ok(decisions)
}

/// Takes the server's word. The folder's own server is the folder's authorizer.
fn ask(client: &Client, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
    let asked = Instant::now();
    let questions = Questions {
        requests: requests.iter().map(|request| wire::Question::of(request, false)).collect(),
        at_least: 0,
    };
    let answer: Decisions = client.post("/api/v1/decisions/batch", &questions)?;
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
                    asked + Duration::from_millis(decision.valid_for_ms.unwrap_or(0)),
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
            time: clock::now(),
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
}

/// A URL is not believed: it supplies proofs, and the decision is made here.
fn decide_from_proofs(client: &Client, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
    let subjects: std::collections::BTreeSet<_> = requests.iter().flat_map(names).collect();
    let subjects = Vec::from_iter(subjects);
    let mut proofs = client.proofs(&subjects, None)?;
    // A server adds the spellings that its own release knows. An older one must be asked for the rest.
    let spelt = needed_by(proofs.proven.history(), &subjects)?;
    if spelt[subjects.len()..].iter().any(|name| proofs.proven.history().covering_lineages(name).is_err()) {
        if spelt.len() > BATCH_ITEMS_MAX && requests.len() > 1 {
            let (first, second) = requests.split_at(requests.len() / 2);
            return Ok([decide_from_proofs(client, first)?, decide_from_proofs(client, second)?].concat());
        }
        proofs = client.proofs(&spelt, None)?;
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
        match client.deliver(&batches) {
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
        heed_server(client, &mut decisions)?;
    }
    Ok(decisions)
}

/// For consulted ledgers, and entries not yet cosigned, there is only the server's word. It can only refuse.
fn heed_server(client: &Client, decisions: &mut [Result<Permit, Refusal>]) -> Result<()> {
    let permitted: Vec<_> = decisions.iter().flatten().map(|permit| permit.request().clone()).collect();
    let answers = if permitted.is_empty() { Vec::new() } else { ask(client, &permitted)? };
    for (decision, answer) in decisions.iter_mut().filter(|decision| decision.is_ok()).zip(answers) {
        *decision = decision.clone().and_then(|own| {
            let expires = Instant::now() + answer?.remaining().min(own.remaining());
            Ok(Permit::new(own.request().clone(), own.ledger(), own.size(), expires))
        });
    }
    Ok(())
}

/// How much longer the bundle's head is fresh for `action`.
fn life(proven: &Proven, action: &str) -> Result<Duration> {
    let now = clock::now();
    let attestation = Attestation::received(proven.head(), proven.attested_at(), now);
    let age = attestation.map(|attestation| attestation.age(now, Instant::now()));
    let life =
        age_max(proven.history(), action, true).zip(age).and_then(|(age_max, age)| age_max.checked_sub(age));
    life.ok_or_else(|| {
        Error::unavailable(format!(
            "the server's head is dated {}, and this clock reads {now}; check the server and both clocks",
            proven.attested_at()
        ))
    })
}

/// Fails unless the bundle's head is fresh enough for every action.
pub(crate) fn require_fresh(proven: &Proven) -> Result<()> {
    life(proven, ANY_ACTION).map(drop).map_err(|stale| stale.within("no fresh head"))
}

fn decide(proven: &Proven, request: &Request) -> Result<Result<Permit, Refusal>> {
    let position = proven.head().position;
    let (now, instant) = (clock::now(), Instant::now());
    let (reason, respelt) =
        match (life(proven, request.action()), Question::of(request).held(proven.history(), now)?) {
            (Ok(life), None) => {
                return Ok(Ok(Permit::new(request.clone(), position.ledger, position.size, instant + life)));
            }
            (Ok(_), Some(held)) => (Reason::Quarantined(held.quarantines), held.respelt),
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
