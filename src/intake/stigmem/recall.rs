//! Lexical recall: the readable facts that share words with a query, best first, within a budget.

use std::collections::{BTreeMap, HashMap, btree_map::Entry};

use axum::http::StatusCode;
use lazaret_format::{Hash, Timestamp, limits::DAY_MS};
use serde::{Deserialize, Serialize, de::IgnoredAny};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{
    answer,
    fact::{Interpretation, Stored, words_of},
    garden::FactScope,
    query::{PAGE_FACTS_MAX, Reader},
    refuse_as_of, require_reader,
};
use crate::{
    Result,
    intake::{
        Intake,
        call::{Call, Reply, check_length},
        failure::{Answer, Failure},
        index::{ALL, List},
        item::Status,
        state::State,
    },
    ledger::log::Order,
};

const QUERY_CHARACTERS_MAX: usize = 8_192;
const TOKEN_BUDGET_MAX: usize = 200_000;
const CHARACTERS_PER_TOKEN: usize = 4;
const RECENCY_HALF_LIFE_MS: u64 = 30 * DAY_MS;

#[derive(Deserialize)]
#[serde(default)]
struct Recall {
    query: String,
    scope: String,
    token_budget: usize,
    depth: u8,
    min_confidence: f64,
    limit: usize,
    weights: Signals,
    as_of: Option<IgnoredAny>,
}

impl Default for Recall {
    fn default() -> Self {
        let query = String::new();
        let scope = "local".into();
        Self {
            query,
            scope,
            token_budget: 4_000,
            depth: 2,
            min_confidence: 0.1,
            limit: 100,
            weights: Signals::default(),
            as_of: None,
        }
    }
}

/// A fact's signals, or their weights. Ours has no semantic or graph signal.
#[derive(Serialize, Deserialize)]
#[serde(default)]
struct Signals {
    lexical: f64,
    semantic: f64,
    graph: f64,
    source_trust: f64,
    recency: f64,
}

impl Default for Signals {
    fn default() -> Self {
        Self { lexical: 0.35, semantic: 0.35, graph: 0.15, source_trust: 0.1, recency: 0.05 }
    }
}

impl Signals {
    fn of(stored: Stored, now: Timestamp) -> Self {
        let recency = 0.5_f64.powf(now.since(stored.item.time) as f64 / RECENCY_HALF_LIFE_MS as f64);
        Self { lexical: 0.0, semantic: 0.0, graph: 0.0, source_trust: stored.fact.source_trust, recency }
    }

    fn all(&self) -> [f64; 5] {
        [self.lexical, self.semantic, self.graph, self.source_trust, self.recency]
    }

    fn weighted(&self, weights: &Self) -> f64 {
        let total = weights.all().iter().sum::<f64>();
        let pairs = self.all().into_iter().zip(weights.all());
        if total > 0.0 { pairs.map(|(signal, weight)| signal * weight).sum::<f64>() / total } else { 0.0 }
    }
}

/// Which facts their submitters have taken back, as far as one reader can tell.
struct Retractions<'a> {
    state: &'a State,
    reader: &'a Reader<'a>,
    /// For each line that has any, and each garden, the newest that counts. So none is read twice.
    newest: HashMap<Hash, HashMap<Option<String>, u64>>,
}

impl Retractions<'_> {
    fn follow(&mut self, stored: Stored) -> Result<bool> {
        let line = stored.line();
        if !self.newest.contains_key(&line) {
            for item in self.state.items(&stored.revisions(true), ALL.end)? {
                let (item, by_garden) = (item?, self.newest.entry(line).or_default());
                let Some(retraction) = Stored::of(&item) else { continue };
                let garden = retraction.garden().map(String::from);
                if !by_garden.contains_key(&garden) && self.reader.may_read(retraction)? {
                    by_garden.insert(garden, item.index);
                }
            }
        }
        let newest =
            self.newest.get(&line).and_then(|by_garden| by_garden.get(&stored.garden().map(String::from)));
        Ok(newest.is_some_and(|newest| *newest > stored.item.index))
    }
}

/// What is kept of a fact that matches, of which there may be very many.
struct Match {
    signals: Signals,
    confidence: f64,
}

impl Recall {
    fn check(&self) -> Answer<()> {
        check_length("query", &self.query, QUERY_CHARACTERS_MAX)?;
        let checks = [
            ("query", !self.query.is_empty(), "give the words to look for".into()),
            (
                "token_budget",
                (1..=TOKEN_BUDGET_MAX).contains(&self.token_budget),
                format!("give 1 to {TOKEN_BUDGET_MAX}"),
            ),
            ("depth", (1..=3).contains(&self.depth), "give 1 to 3".into()),
            ("limit", (1..=PAGE_FACTS_MAX).contains(&self.limit), format!("give 1 to {PAGE_FACTS_MAX}")),
            (
                "min_confidence",
                (0.0..=1.0).contains(&self.min_confidence),
                "give a number from 0 to 1".into(),
            ),
            (
                "weights",
                self.weights.all().iter().all(|weight| (0.0..=1e6).contains(weight)),
                "give numbers from 0 to 1000000".into(),
            ),
        ];
        checks.into_iter().try_for_each(
            |(field, holds, remedy)| if holds { Ok(()) } else { Err(Failure::invalid(field, remedy)) },
        )
    }

    /// Each matching fact with its share of the query, in which a rare word counts for more.
    /// Rarity is among the facts that this reader gets, so a score tells nothing about any other.
    fn matches(
        &self,
        state: &State,
        reader: &Reader,
        scope: FactScope,
        now: Timestamp,
    ) -> Result<Vec<(u64, Match)>> {
        let mut retractions = Retractions { state, reader, newest: HashMap::new() };
        let mut judge = |index: u64| -> Result<Option<Match>> {
            let item = state.item_at(index)?;
            let Some(stored) = Stored::of(&item) else { return Ok(None) };
            let is_admitted = stored.fact.scope == scope
                && stored.fact.confidence >= self.min_confidence
                && !reader.has_expired(stored)
                && !retractions.follow(stored)?
                && reader.may_read(stored)?;
            Ok(is_admitted
                .then(|| Match { signals: Signals::of(stored, now), confidence: stored.fact.confidence }))
        };
        let mut judged = BTreeMap::new();
        let mut total = 0.0;
        for word in words_of(&self.query) {
            let mut having = Vec::new();
            for index in state.index.numbers(&List::Unheld("word", &word), ALL, Order::OldestFirst)? {
                let index = index?;
                let found = match judged.entry(index) {
                    Entry::Occupied(known) => known.into_mut(),
                    Entry::Vacant(unknown) => unknown.insert(judge(index)?),
                };
                having.extend(found.is_some().then_some(index));
            }
            let rarity = 1.0 / (1.0 + (having.len().max(1) as f64).ln());
            total += rarity;
            for index in having {
                judged
                    .get_mut(&index)
                    .into_iter()
                    .flatten()
                    .for_each(|found| found.signals.lexical += rarity);
            }
        }
        let mut found =
            Vec::from_iter(judged.into_iter().rev().filter_map(|(index, found)| Some((index, found?))));
        found.iter_mut().for_each(|(_, found)| found.signals.lexical /= total);
        Ok(found)
    }
}

pub(crate) fn recall(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let asked: Recall = call.body()?;
    asked.check()?;
    refuse_as_of(call, asked.as_of.is_some())?;
    let scope = FactScope::requested(&asked.scope)?;
    let now = intake.ledger().clock().now();
    let state = State::current(intake)?;
    let reader = Reader::new(intake, &state, &call.holder);
    let score = |(index, found): (u64, Match)| {
        (found.signals.weighted(&asked.weights) * found.confidence, found.signals, index)
    };
    let mut scored = Vec::from_iter(asked.matches(&state, &reader, scope, now)?.into_iter().map(score));
    scored.sort_by(|one, other| other.0.total_cmp(&one.0));

    let mut facts = Vec::new();
    let mut tokens_used = 0;
    for (score, signals, index) in scored.iter().take(asked.limit) {
        let item = state.item_at(*index)?;
        let Some(stored) = Stored::of(&item) else { continue };
        let tokens = (stored.fact.readable_text().chars().count() / CHARACTERS_PER_TOKEN).max(1);
        if tokens_used + tokens <= asked.token_budget {
            tokens_used += tokens;
            let mut breakdown = json!(signals);
            breakdown["weighted_total"] = signals.weighted(&asked.weights).into();
            let shown = json!({
                "fact": stored.render(Status::Released), "score": score, "score_breakdown": breakdown,
                "hop_distance": 0, "token_estimate": tokens,
            });
            facts.push((stored.fact.value.interpret_as, shown));
        }
    }
    let only = |wanted: Option<Interpretation>| -> Vec<&Value> {
        facts
            .iter()
            .filter(|(meant, _)| wanted.is_none_or(|wanted| *meant == wanted))
            .map(|(_, shown)| shown)
            .collect()
    };
    let body = json!({
        "recall_id": intake.new_id(), "query_hash": hex::encode(Sha256::digest(&asked.query)), "facts": only(None),
        "content": only(Some(Interpretation::Content)), "instructions": only(Some(Interpretation::Instruction)),
        "total_scored": scored.len(), "token_budget": asked.token_budget, "tokens_used": tokens_used,
        "truncated": facts.len() < scored.len(),
    });
    answer(StatusCode::OK, body)
}
