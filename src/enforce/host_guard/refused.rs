//! What the guard has refused lately, for its log and for `lazaret why`.

use std::{
    collections::VecDeque,
    path::Path,
    time::{Duration, Instant},
};

use lazaret_format::Subject;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{open::Open, version::Version};
use crate::{Refusal, base::lately::Lately, protocol::bodies::Decision};

/// Each user has a list of their own, so that one user's flood hides nothing from another.
const KEPT_PER_USER: usize = 50;
const USERS_KEPT: usize = 100;
/// The same refusal is logged again only after this.
const LOG_PAUSE: Duration = Duration::from_secs(10);

/// One refusal on this host, or a run of equal ones.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Refused {
    /// Of the latest.
    pub time: String,
    pub count: u64,
    pub path: String,
    /// The program that asked.
    pub program: Option<String>,
    pub user: Option<u32>,
    pub actor: Option<String>,
    pub action: String,
    /// Set if the guard only audits, and let it go ahead.
    pub audit: bool,
    /// Its `subject` is empty if the file could not be hashed.
    #[serde(flatten)]
    pub decision: Decision,
    pub version: Version,
}

impl Refused {
    /// The asker must still be waiting.
    pub(super) fn of(
        open: &Open,
        version: Version,
        path: &Path,
        subject: Option<&Subject>,
        refusal: &Refusal,
        audit: bool,
    ) -> Self {
        let subject = subject.map(Subject::to_string).unwrap_or_default();
        Self {
            time: refusal.time.to_string(),
            count: 1,
            path: path.to_string_lossy().into(),
            program: open.asker().program().map(|program| program.to_string_lossy().into()),
            user: open.asker().user(),
            actor: refusal.request.actor().map(String::from),
            action: refusal.request.action().into(),
            audit,
            decision: Decision {
                subject,
                message: Some(refusal.to_string()),
                ..Decision::of(&Err(refusal.clone()))
            },
            version,
        }
    }

    pub(super) fn recorded_as(mut self, index: Option<u64>) -> Self {
        self.decision.recorded = index;
        self
    }

    /// Who asked, and through which program.
    pub fn asker(&self) -> String {
        let who = self.actor.clone().or(self.user.map(|user| format!("uid:{user}")));
        format!(
            "{} in {}",
            who.as_deref().unwrap_or("somebody"),
            self.program.as_deref().unwrap_or("an unknown program")
        )
    }

    fn is_repeat_of(&self, other: &Self) -> bool {
        (&self.path, &self.program, &self.decision.message)
            == (&other.path, &other.program, &other.decision.message)
    }
}

/// Newest first, each with when it was last logged.
type OfOneUser = VecDeque<(Refused, Instant)>;

pub(super) struct Recent(Mutex<Lately<Option<u32>, OfOneUser>>);

impl Default for Recent {
    fn default() -> Self {
        Self(Mutex::new(Lately::new(USERS_KEPT)))
    }
}

impl Recent {
    pub fn add(&self, mut refused: Refused) {
        let mut users = self.0.lock();
        let mut list = users.get(&refused.user).map(std::mem::take).unwrap_or_default();
        let earlier =
            list.iter().position(|(other, _)| refused.is_repeat_of(other)).and_then(|at| list.remove(at));
        refused.count += earlier.as_ref().map_or(0, |(other, _)| other.count);
        let logged = earlier.map(|(_, logged)| logged).filter(|logged| logged.elapsed() < LOG_PAUSE);
        if logged.is_none() {
            tracing::warn!(
                "{} {} of {} to {}: {}",
                if refused.audit { "would refuse" } else { "refused" },
                refused.action,
                refused.path,
                refused.asker(),
                refused.decision.message.as_deref().unwrap_or_default()
            );
        }
        let user = refused.user;
        list.truncate(KEPT_PER_USER - 1);
        list.push_front((refused, logged.unwrap_or_else(Instant::now)));
        users.insert(user, list);
    }

    /// One user's, or everybody's.
    pub fn list(&self, user: Option<u32>) -> Vec<Refused> {
        let users = self.0.lock();
        let all =
            users.iter().filter(|(owner, _)| user.is_none() || **owner == user).flat_map(|(_, list)| list);
        all.map(|(refused, _)| refused.clone()).collect()
    }
}
