//! Recorded permits: listing them, and checking them against the chain.

mod listing;
mod survey;

use std::collections::HashMap;

use lazaret_format::{Body, Hash, Kind};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub(crate) use listing::{PermitPage, permits};
pub(crate) use survey::PermitSurvey;

use super::{Row, strings};
use crate::{
    Result,
    ledger::{
        log::Log,
        permits::batch::{Allowed, Details, Digests, HiddenDetails, topic},
    },
};

/// A recorded permit.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct PermitView {
    /// The entry that records it.
    pub index: u64,
    /// When it was first given that day.
    pub time: String,
    /// The artifact's first name.
    pub subject: String,
    pub subjects: Vec<String>,
    pub action: String,
    pub actor: Option<String>,
    pub consumer: Option<String>,
    pub classes: Vec<String>,
    /// The enforcement point.
    pub point: String,
    /// The way that it was asked, such as `api` or `proxy/npm`.
    pub via: String,
    /// The name of the token that asked.
    pub token: Option<String>,
    /// The name of the token that brought the record from another machine.
    pub delivered_by: Option<String>,
    /// The file on a guarded host.
    pub path: Option<String>,
    /// Set if any of its actor, tokens and path were erased, or are not here.
    pub details_absent: bool,
    /// The size of the head that it was decided under.
    pub size: u64,
}

impl PermitView {
    fn of(index: u64, point: &str, permit: &Allowed<Digests>, known: &HashMap<Hash, Details>) -> Self {
        let Details { actor, token, delivered_by, path } =
            permit.details_in(known).cloned().unwrap_or_default();
        Self {
            index,
            time: permit.time.to_string(),
            subject: permit.subjects.first().map(ToString::to_string).unwrap_or_default(),
            subjects: strings(&permit.subjects),
            action: permit.action.clone(),
            consumer: permit.consumer.clone(),
            classes: strings(&permit.classes),
            point: point.into(),
            via: permit.via.clone(),
            details_absent: permit.details.iter().flatten().take(1).any(|all| !known.contains_key(all)),
            size: permit.size,
            actor,
            token,
            delivered_by,
            path,
        }
    }

    /// Where it was given, in words.
    pub fn place(&self) -> String {
        let how = self.path.as_ref().unwrap_or(&self.via);
        let token = self.token.as_ref().map(|token| format!(", token {token}")).unwrap_or_default();
        format!("{} ({how}{token})", self.point)
    }

    /// Its actor, or why there is none.
    pub fn who(&self) -> &str {
        self.actor.as_deref().unwrap_or(if self.details_absent { "(erased or absent)" } else { "" })
    }
}

impl Row for PermitView {
    const COLUMNS: &[&str] = &[
        "index", "time", "subjects", "action", "actor", "consumer", "point", "via", "token", "path", "size",
    ];

    fn cells(&self) -> Vec<String> {
        let Self { index, time, subjects, action, actor, consumer, point, via, token, path, size, .. } =
            self.clone();
        let [actor, consumer, token, path] = [actor, consumer, token, path].map(Option::unwrap_or_default);
        vec![
            index.to_string(),
            time,
            subjects.join(" "),
            action,
            actor,
            consumer,
            point,
            via,
            token,
            path,
            size.to_string(),
        ]
    }
}

/// Finds the details of batches.
struct DetailsFinder<'a> {
    log: &'a dyn Log,
    /// By the digest of each batch, the newest piece that an erasure has left. It is read when first needed.
    left: Option<HashMap<Hash, Hash>>,
}

impl<'a> DetailsFinder<'a> {
    fn new(log: &'a dyn Log) -> Self {
        Self { log, left: None }
    }

    fn read(&self, digest: &Hash) -> Option<HiddenDetails> {
        HiddenDetails::read(&self.log.permit_content(digest)?)
    }

    /// Those that are here, of the batch that entry `index` cites.
    fn of_batch(&mut self, index: u64, batch: &Hash) -> Result<HashMap<Hash, Details>> {
        let next = (index + 1 < self.log.size()).then(|| self.log.event(index + 1)).transpose()?;
        let first = match next.as_ref().map(|next| next.body()) {
            Some(Body::Noted { topic, content }) if topic == topic::DETAILS => self.read(content),
            _ => return Ok(HashMap::new()),
        };
        if first.is_none() && self.left.is_none() {
            let mut left = HashMap::new();
            self.log.each(0, &[Kind::Noted], |entry| {
                if let Body::Noted { topic, content } = entry.body()
                    && topic == topic::DETAILS_LEFT
                {
                    left.extend(self.read(content).map(|details| (details.batch, *content)));
                }
                Ok(())
            })?;
            self.left = Some(left);
        }
        let found = first.or_else(|| self.read(self.left.as_ref()?.get(batch)?));
        Ok(found.map(|found| found.by_digest()).unwrap_or_default())
    }
}
