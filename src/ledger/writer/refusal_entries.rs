//! From a batch of refusals to what the node signs: in format 2, with who delivered it and without people's names or places.

use std::collections::HashMap;

use lazaret_format::{
    Annex, Beside, Body, Cause, Deliverer, Format, Hash, HiddenName, History, RefusalRecord, Refusals, Said,
    holding, internal::codec, limits::STATEMENT_BYTES_MAX,
};

use crate::{Error, Result, env::keys, ledger::authorizer::question::renamed, names::Place};

/// Leaves room for the rest of the statement, apart from the name of a token.
const REFUSALS_BYTES_MAX: usize = STATEMENT_BYTES_MAX - 600;

/// The statements that record one batch, each with the names that it hides. `token` names whoever delivered it, if that was not this node.
///
/// Only the first has the batch's place in its spool, so the rest are not to be recorded if that is a repeat.
pub(super) fn statements_for(
    history: &dyn History,
    mut batch: Refusals,
    token: Option<&str>,
) -> Result<Vec<(Said, Vec<HiddenName>)>> {
    if history.governance().format() == Format::One {
        return Ok(vec![(Body::Refused(batch).into(), Vec::new())]);
    }
    let hides = history.governance().term().settings.hides_actors;
    let (mut parts, mut part) = (Vec::new(), Vec::new());
    let (mut bytes, room) = (0, REFUSALS_BYTES_MAX.saturating_sub(token.map_or(0, str::len)));
    for mut refusal in redated(history, &mut batch)? {
        let mut hidden = [None, None];
        let mut length = 0;
        if hides {
            let place = hide_place(history, &mut refusal)?;
            hidden = [hide_actor(history, &mut refusal)?, place];
            length += codec::encode(&beside(&hidden)).len();
        }
        length += codec::encode(&refusal).len();
        if bytes > 0 && bytes + length > room {
            parts.push(std::mem::take(&mut part));
            bytes = 0;
        }
        bytes += length;
        part.push((refusal, hidden));
    }
    parts.push(part);
    let statement = |part: Vec<(RefusalRecord, Hidden)>| {
        let (refusals, hidden): (Vec<_>, Vec<_>) = part.into_iter().unzip();
        let hides_any = hidden.iter().flatten().any(Option::is_some);
        let beside = if hides_any { hidden.iter().map(beside).collect() } else { Vec::new() };
        let mut names: Vec<_> = hidden.into_iter().flatten().flatten().collect();
        let deliverer = match token {
            None => Deliverer::Node,
            Some(name) if hides => Deliverer::Hidden(names.push_mut(salted(name)?).digest()),
            Some(name) => Deliverer::Token(name.into()),
        };
        let annex = (token.is_some() || !beside.is_empty()).then_some(Annex::Refusals { deliverer, beside });
        let first = Refusals { refusals, ..std::mem::replace(&mut batch, NO_REFUSALS) };
        Ok((Said { body: Body::Refused(first), annex }, names))
    };
    parts.into_iter().map(statement).collect()
}

/// A refusal's actor and its place, where they are kept beside the chain.
type Hidden = [Option<HiddenName>; 2];

fn beside(hidden: &Hidden) -> Beside {
    let [actor, place] = hidden.each_ref().map(|name| name.as_ref().map(HiddenName::digest));
    Beside { actor, place }
}

const NO_REFUSALS: Refusals = Refusals { delivery: None, refusals: Vec::new(), unlisted: 0 };

fn salted(name: &str) -> Result<HiddenName> {
    Ok(HiddenName { salt: Hash(keys::random_bytes()?), name: name.into() })
}

/// Whether the rules would find the refusal's cause for its request, size and time.
fn is_true(history: &dyn History, refusal: &RefusalRecord) -> Result<bool> {
    Ok(refusal.cause == Cause::StaleHead
        || refusal.cause
            == Cause::quarantined(&holding(history, refusal.size, &refusal.request, refusal.time)?))
}

/// Takes the refusals out of `batch`. One by a clock that was behind gets the time of the entry that it was decided under,
/// as the rules demand. If it was not true by then, only its count is left.
fn redated(history: &dyn History, batch: &mut Refusals) -> Result<Vec<RefusalRecord>> {
    let mut written = HashMap::new();
    let mut kept = Vec::new();
    for mut refusal in std::mem::take(&mut batch.refusals) {
        // The rules reject any other size themselves.
        if (1..=history.size()).contains(&refusal.size) {
            let time = match written.get(&refusal.size) {
                Some(time) => *time,
                None => *written.entry(refusal.size).or_insert(history.event(refusal.size - 1)?.time()),
            };
            if refusal.time < time && is_true(history, &refusal)? {
                refusal.time = time;
                if !is_true(history, &refusal)? {
                    batch.unlisted = batch.unlisted.saturating_add(refusal.count.into());
                    continue;
                }
            }
        }
        kept.push(refusal);
    }
    Ok(kept)
}

/// Takes the actor out of the request, unless the cause depends on it.
fn hide_actor(history: &dyn History, refusal: &mut RefusalRecord) -> Result<Option<HiddenName>> {
    let Some(actor) = refusal.request.actor().filter(|_| (1..=history.size()).contains(&refusal.size)) else {
        return Ok(None);
    };
    let nameless =
        RefusalRecord { request: refusal.request.by(None).map_err(Error::input)?, ..refusal.clone() };
    // An untrue refusal must stay untrue, so that the rules reject it.
    if !is_true(history, &nameless)? || !is_true(history, refusal)? {
        return Ok(None);
    }
    let hidden = salted(actor)?;
    *refusal = nameless;
    Ok(Some(hidden))
}

/// Takes the host, the path and the program out of the request. They are hidden as one name, a line for each.
fn hide_place(history: &dyn History, refusal: &mut RefusalRecord) -> Result<Option<HiddenName>> {
    let (place, rest): (Vec<_>, Vec<_>) =
        refusal.request.subjects().iter().cloned().partition(Place::is_named_by);
    let Some((first, rest)) = rest.split_first().filter(|_| !place.is_empty()) else { return Ok(None) };
    if !(1..=history.size()).contains(&refusal.size) || !is_true(history, refusal)? {
        return Ok(None);
    }
    let request = renamed(&refusal.request, first, rest.iter().cloned())?;
    if refusal.cause != Cause::StaleHead {
        let held_by = holding(history, refusal.size, &request, refusal.time)?;
        if held_by.is_empty() {
            return Ok(None);
        }
        refusal.cause = Cause::quarantined(&held_by);
    }
    refusal.request = request;
    salted(&place.iter().map(|name| format!("{name}\n")).collect::<String>()).map(Some)
}
