//! Which of a listing's files would be refused. It records nothing: hiding a version is no refusal.

use std::{collections::HashMap, sync::Arc};

use lazaret_format::{Algorithm, QuarantineId, Request, Subject, Timestamp};

use super::{Visit, listing::Listed};
use crate::{
    Result, View,
    enforce::{explain, layout::Reading},
    ledger::authorizer::question::{Answer, Question},
};

pub(super) struct Sieve {
    visit: Arc<Visit>,
    /// The fresh states of every ledger that binds.
    views: Vec<Arc<View>>,
    now: Timestamp,
    /// The last version that was asked about, and whether as a young one. A version's files come together.
    last: Option<(Vec<Reading>, bool, Option<String>)>,
    /// In words, by the state and the quarantines.
    causes: HashMap<(usize, Vec<QuarantineId>), String>,
}

impl Sieve {
    pub async fn of(visit: &Arc<Visit>) -> Result<Self> {
        let views = visit.node.authorizer().fresh_views_for(&visit.proxy.action).await?;
        Ok(Self {
            visit: visit.clone(),
            views,
            now: visit.node.ledger().clock().now(),
            last: None,
            causes: HashMap::new(),
        })
    }

    /// Whether being young could hold any version of the package. If not, no date is needed.
    pub fn minds_age(&self, package: &str) -> Result<bool> {
        if self.visit.proxy.new_for_ms.is_none() {
            return Ok(false);
        }
        let whole = (package.to_owned(), None);
        let holders =
            |request| self.views.iter().map(|view| self.holding(view, &request)).collect::<Result<Vec<_>>>();
        Ok(holders(self.visit.as_young(&whole)?)? != holders(self.visit.by_name(&[whole])?)?)
    }

    fn holding(&self, view: &View, request: &Request) -> Result<Vec<QuarantineId>> {
        Ok(match Question::of(request).answer(view, self.now)? {
            Answer::Free { .. } => Vec::new(),
            Answer::Held(held) => held.quarantines,
        })
    }

    /// It asks just what a download of the file would, as far as the listing tells.
    pub fn why_held(&mut self, file: &Listed) -> Result<Option<String>> {
        let is_young = self.visit.is_young(file.facts.published, self.now);
        let by_name = match self.last.take() {
            Some((readings, was_young, why)) if readings == file.readings && was_young == is_young => why,
            _ => self.why_name_held(&file.readings, is_young)?,
        };
        self.last = Some((file.readings.clone(), is_young, by_name.clone()));
        match (by_name, file.facts.sha256) {
            (None, Some(digest)) => self.why_refused(
                &self.visit.by_digest(Subject::Digest { algorithm: Algorithm::Sha256, digest })?,
            ),
            (why, _) => Ok(why),
        }
    }

    fn why_name_held(&mut self, readings: &[Reading], is_young: bool) -> Result<Option<String>> {
        let Ok(request) = self.visit.by_name(readings) else {
            return Ok(Some("not a version that can be asked about".into()));
        };
        match self.why_refused(&request)? {
            None if is_young => Ok(self
                .why_refused(&self.visit.as_young(&readings[0])?)?
                .map(|why| format!("new, and {why}"))),
            why => Ok(why),
        }
    }

    fn why_refused(&mut self, request: &Request) -> Result<Option<String>> {
        for (position, view) in self.views.iter().enumerate() {
            let quarantines = self.holding(view, request)?;
            if !quarantines.is_empty() {
                let cause = self
                    .causes
                    .entry((position, quarantines))
                    .or_insert_with_key(|(_, ids)| explain::cause(view, ids));
                return Ok(Some(cause.clone()));
            }
        }
        Ok(None)
    }
}
