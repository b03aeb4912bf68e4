//! What to use in place of a subject.

use lazaret_format::{Exception, History, Quarantine, Subject, Timestamp, is_verified};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{proposal::known, standing_on};
use crate::{
    Result,
    names::{self, Reach, doubt::Doubt},
};

/// What to use in place of a subject.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Resolution {
    pub subject: String,
    /// Whether the subject asked about is under any quarantine, of this ledger or of one that it consults.
    pub quarantined: bool,
    /// Its latest replacement, or itself.
    pub current: String,
    /// Whether that is under any quarantine.
    pub current_quarantined: bool,
    /// The subject, then each replacement in turn.
    pub hops: Vec<Hop>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Hop {
    pub subject: String,
    /// The entry that made it a replacement.
    pub index: Option<u64>,
    /// For a replacement: whether a second authority has confirmed it, with remediation evidence.
    /// A proof that starts from a snapshot may be unable to say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verified: Option<bool>,
    pub quarantines: Vec<String>,
    /// Those of its quarantines that the bundle does not prove: another ledger's, or newer than the head.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unproven: Vec<String>,
    /// What was not checked, if anything.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unchecked: Option<String>,
}

impl Resolution {
    pub fn of(history: &dyn History, subject: &Subject, now: Timestamp) -> Result<Self> {
        let hop = |index: Option<u64>, subject: &Subject| -> Result<Hop> {
            let standing = holding(history, subject, now)?;
            let lacks_spellings = !Reach::of(history, subject)?.unproven.is_empty();
            let unchecked =
                lacks_spellings.then_some("its other spellings were not checked; upgrade the server");
            Ok(Hop {
                subject: subject.to_string(),
                index,
                verified: index.map(|index| known(is_verified(history, index))).transpose()?.flatten(),
                quarantines: standing.iter().map(|quarantine| quarantine.id().to_string()).collect(),
                unproven: Vec::new(),
                unchecked: unchecked.or(Doubt::about(subject).map(Doubt::words)).map(String::from),
            })
        };
        let mut hops = vec![hop(None, subject)?];
        for (index, replacement) in names::replacements(history, subject)? {
            hops.push(hop(Some(index), &replacement)?);
        }
        Ok(Self::of_hops(hops))
    }

    fn of_hops(hops: Vec<Hop>) -> Self {
        let first = &hops[0];
        let last = &hops[hops.len() - 1];
        Self {
            subject: first.subject.clone(),
            quarantined: !first.quarantines.is_empty(),
            current: last.subject.clone(),
            current_quarantined: !last.quarantines.is_empty(),
            hops,
        }
    }

    /// Adds to each hop the quarantines that `holding` knows of and the proof does not.
    pub fn also_held_by(mut self, mut holding: impl FnMut(&Subject) -> Result<Vec<String>>) -> Result<Self> {
        for hop in &mut self.hops {
            for id in holding(&hop.subject.parse()?)? {
                if !hop.quarantines.contains(&id) {
                    hop.quarantines.push(id.clone());
                    hop.unproven.push(id);
                }
            }
        }
        Ok(Self::of_hops(self.hops))
    }

    /// Adds what any of the ledgers that bind a decision holds.
    pub fn also_held_in(self, views: &[std::sync::Arc<crate::View>], now: Timestamp) -> Result<Self> {
        self.also_held_by(|subject| {
            let mut ids = Vec::new();
            for view in views {
                let standing = holding(&**view, subject, now)?;
                ids.extend(standing.iter().map(|quarantine| quarantine.id().to_string()));
            }
            Ok(ids)
        })
    }
}

/// The quarantines on `subject`, less those from which an exception frees it for everyone and everything.
fn holding(history: &dyn History, subject: &Subject, now: Timestamp) -> Result<Vec<Quarantine>> {
    let mut standing = standing_on(history, std::slice::from_ref(subject), now)?;
    standing.retain(|quarantine| {
        let frees = |exception: &std::sync::Arc<Exception>| {
            let terms = &exception.terms;
            exception.is_in_force(now)
                && terms.subjects.contains(subject)
                && terms.actors.is_empty()
                && terms.actions.is_empty()
                && exception.scope == quarantine.scope
        };
        !quarantine.is_standing() || !quarantine.exceptions.iter().any(frees)
    });
    Ok(standing)
}
