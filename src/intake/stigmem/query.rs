//! Reading facts. Every fact that a reader gets has passed [`Reader::may_read`].

use std::collections::{HashMap, HashSet};

use axum::http::StatusCode;
use lazaret_format::Timestamp;
use serde_json::json;

use super::{answer, fact::Stored, garden::FactScope, normal_uri, refuse_as_of, require_reader};
use crate::{
    Result,
    env::dates,
    intake::{
        Intake,
        call::{Call, Reply},
        failure::{Answer, Failure},
        index::{ALL, List},
        item::{Item, ItemKind, Status},
        state::State,
    },
    ledger::log::Order,
    node::tokens::Holder,
};

const PAGE_FACTS_DEFAULT: usize = 50;
pub(super) const PAGE_FACTS_MAX: usize = 500;

/// A caller's rights at one size of the state.
pub(super) struct Reader<'a> {
    intake: &'a Intake,
    size: u64,
    /// The ids of the gardens of which it is a member.
    gardens: HashSet<String>,
}

impl<'a> Reader<'a> {
    pub fn new(intake: &'a Intake, state: &State, holder: &Holder) -> Self {
        let gardens = state.gardens.with_member(&holder.name).map(|garden| garden.id.clone()).collect();
        Self { intake, size: state.size, gardens }
    }

    fn is_in_garden_of(&self, stored: Stored) -> bool {
        stored.garden().is_none_or(|id| self.gardens.contains(id))
    }

    fn is_released(&self, stored: Stored) -> Result<bool> {
        Ok(stored.item.standing(self.intake, self.size)?.status == Status::Released)
    }

    pub fn may_read(&self, stored: Stored) -> Result<bool> {
        Ok(self.is_in_garden_of(stored) && self.is_released(stored)?)
    }

    pub fn has_expired(&self, stored: Stored) -> bool {
        let now = self.intake.ledger().clock().now();
        stored
            .fact
            .valid_until
            .as_ref()
            .is_some_and(|until| !dates::parse_span(until).is_ok_and(|span| now <= *span.end()))
    }
}

/// A time in a query, where an unescaped `+` arrives as a space.
pub(super) fn time_parameter(
    call: &Call,
    name: &'static str,
) -> Answer<Option<std::ops::RangeInclusive<Timestamp>>> {
    call.parsed(name, |text| {
        dates::parse_span(text).or_else(|error| dates::parse_span(&text.replace(' ', "+")).map_err(|_| error))
    })
}

pub(crate) fn list(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    refuse_as_of(call, false)?;
    let entity = call.text("entity").map(normal_uri);
    let source = call.text("source").map(normal_uri);
    let scope = call.text("scope").map(FactScope::requested).transpose()?;
    let attested = call.flag("attested")?;
    let after = time_parameter(call, "after")?;
    let cursor = call.number("cursor", 0..=u64::MAX)?;
    let limit = call.number("limit", 1..=PAGE_FACTS_MAX)?.unwrap_or(PAGE_FACTS_DEFAULT);
    let confidence_min = call.number("min_confidence", 0.0..=1.0)?.unwrap_or(0.0);
    let shows_expired = call.flag("include_expired")?.unwrap_or(false);
    let shows_contradicted = call.flag("include_contradicted")?.unwrap_or(false);

    let state = State::current(intake)?;
    let reader = Reader::new(intake, &state, &call.holder);
    let garden = call.text("garden_id").map(|name| state.gardens.find(name)).transpose()?;
    garden.map(|garden| garden.check_member(&call.holder.name)).transpose()?;
    let is_wanted = |stored: &Stored| {
        let fact = stored.fact;
        call.text("relation").is_none_or(|relation| fact.relation == relation)
            && source.as_ref().is_none_or(|source| fact.source == *source)
            && scope.is_none_or(|scope| fact.scope == scope)
            && garden.is_none_or(|garden| stored.garden() == Some(&garden.id))
            && attested.is_none_or(|attested| stored.is_attested() == attested)
            && fact.confidence >= confidence_min
            && (shows_expired || !reader.has_expired(*stored))
    };
    // The first that is given is most often the narrowest.
    let fields = [
        ("entity", entity.as_deref()),
        ("relation", call.text("relation")),
        ("source", source.as_deref()),
        ("garden", garden.map(|garden| garden.id.as_str())),
        ("scope", scope.map(FactScope::name)),
    ];
    let mut lists = fields.into_iter().filter_map(|(field, value)| Some(List::Unheld(field, value?)));
    let (list, others) = (lists.next().unwrap_or(List::Unheld("", "")), Vec::from_iter(lists));
    // Pages follow the chain's order, which is that of time too, and so does the cursor.
    let (mut found, mut next) = (Vec::<Item>::new(), None);
    'facts: for index in state.index.numbers(&list, 0..cursor.unwrap_or(ALL.end), Order::NewestFirst)? {
        let index = index?;
        for other in &others {
            if !state.index.has(other, index)? {
                continue 'facts;
            }
        }
        let item = state.item_at(index)?;
        if after.as_ref().is_some_and(|after| item.time <= *after.start()) {
            break;
        }
        if Stored::of(&item).filter(is_wanted).map(|stored| reader.may_read(stored)).transpose()?
            != Some(true)
        {
            continue;
        }
        if found.len() == limit {
            next = found.last().map(|last| last.index.to_string());
            break;
        }
        found.push(item);
    }
    let page = Vec::from_iter(found.iter().filter_map(Stored::of));

    // Copies of one fact from several submitters agree with each other.
    let mut claims = HashMap::<_, HashSet<_>>::new();
    for stored in &page {
        claims.entry(stored.fact.claim()).or_default().insert(&stored.fact.cid);
    }
    let mut facts = Vec::new();
    for stored in &page {
        let is_contradicted = claims[&stored.fact.claim()].len() > 1;
        if shows_contradicted || !is_contradicted {
            let mut shown = stored.render(Status::Released);
            shown["contradicted"] = is_contradicted.into();
            facts.push(shown);
        }
    }
    let body = json!({ "facts": facts, "total": facts.len(), "cursor": next, "tombstone_notices": [] });
    Ok(Reply {
        header: Some(("x-total-count", facts.len().to_string())),
        ..Reply::json(StatusCode::OK, body)
    })
}

pub(crate) fn show(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    refuse_as_of(call, false)?;
    let state = State::current(intake)?;
    let id = call.segment("id").to_ascii_lowercase();
    let reader = Reader::new(intake, &state, &call.holder);
    let found: Vec<_> = match id.strip_prefix("sha256:") {
        Some(digest) if digest.len() == 64 && hex::decode(digest).is_ok() => {
            state.items(&List::WithCid(&id), ALL.end)?.collect::<Result<_>>()?
        }
        Some(_) => return Err(Failure::malformed("a content id is sha256: and 64 hex digits")),
        None => state.item(ItemKind::Fact, &id)?.into_iter().collect(),
    };
    let mut named = Vec::from_iter(found.iter().rev().filter_map(Stored::of));
    named.sort_by_key(|stored| !stored.is_attested());
    let mut failure = Failure::not_found("there is no such fact");
    let mut refused = Vec::new();
    for stored in named {
        match (reader.is_released(stored)?, reader.is_in_garden_of(stored)) {
            (true, true) => return answer(StatusCode::OK, stored.render(Status::Released)),
            (true, false) => {
                failure = Failure::forbidden("that fact is in a garden of which you are no member")
            }
            (false, _) => {
                refused.push(stored.item.request_by(call.holder.actor.as_ref().unwrap_or(&call.holder.name))?)
            }
        }
    }
    // Asking for a held fact by name is an attempt, and the authorizer records it.
    pollster::block_on(intake.node.authorize_all(&refused, 0, None));
    Err(failure)
}
