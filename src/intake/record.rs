//! What intake writes: a `noted` entry citing a JSON record in the content store, in one commit
//! with the hold or decision that it describes.

use lazaret_format::{Body, Hash, History, Issuance, Origin, Scope};
use serde::{Deserialize, Serialize};

use super::{
    Intake,
    decision::Review,
    failure::{Answer, Failure},
    item::{ItemKind, Payload},
    state::State,
    stigmem::{AttestationKey, GardenChange},
};
use crate::{
    Error, Receipt, Result,
    node::{Node, tokens::Holder},
    store::content::Place,
};

const VERSION: u16 = 1;
const TOPIC_PREFIX: &str = "intake.";

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    version: u16,
    /// Random, so that the digest on the chain confirms no guess at the content.
    pub id: String,
    /// The authenticated caller.
    pub by: String,
    pub change: Change,
    /// How long it is as it is stored.
    #[serde(skip)]
    pub bytes: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Change {
    Garden {
        id: String,
        change: GardenChange,
    },
    KeyRegistered(AttestationKey),
    KeyRevoked {
        id: String,
    },
    /// If the item is held, the entry before this one holds it.
    Submitted {
        id: String,
        payload: Payload,
        /// The actor that the submitter's token is bound to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        actor: Option<String>,
    },
    /// It follows the entries that accept or reject.
    Reviewed {
        kind: ItemKind,
        id: String,
        review: Review,
    },
    DecisionRefused {
        kind: ItemKind,
        id: String,
        why: String,
    },
    DeletionBlocked {
        garden: String,
        pending: usize,
    },
}

/// The digest of the record that an entry cites, if it is one of ours.
pub(super) fn cited_by(body: &Body) -> Option<&Hash> {
    match body {
        Body::Noted { topic, content } if topic.starts_with(TOPIC_PREFIX) => Some(content),
        _ => None,
    }
}

impl Record {
    /// The record with this digest, and its place if it is in a pack.
    pub fn find(node: &Node, digest: &Hash) -> Result<(Self, Option<Place>)> {
        let content = node.ledger().content();
        match content.packed(digest) {
            Some((bytes, place)) => Ok((Self::decode(&bytes, digest)?, Some(place))),
            None => Ok((Self::load(node, digest, None)?, content.packed(digest).map(|(_, place)| place))),
        }
    }

    pub fn load(node: &Node, digest: &Hash, place: Option<Place>) -> Result<Self> {
        match place.and_then(|place| node.ledger().content().packed_at(digest, place)) {
            Some(bytes) => Self::decode(&bytes, digest),
            None => Self::decode(&node.content(digest).map_err(Error::unavailable)?, digest),
        }
    }

    fn decode(bytes: &[u8], digest: &Hash) -> Result<Self> {
        let record = serde_json::from_slice::<Self>(bytes).ok().filter(|record| record.version == VERSION);
        record.map(|record| Self { bytes: bytes.len(), ..record }).ok_or_else(|| {
            Error::newer_release(format!("the record {digest} is from a newer release; upgrade this node"))
        })
    }

    fn topic(&self) -> String {
        let (about, what) = match &self.change {
            Change::Garden { change, .. } => ("garden", change.name()),
            Change::KeyRegistered(_) => ("key", "registered"),
            Change::KeyRevoked { .. } => ("key", "revoked"),
            Change::Submitted { payload, .. } => (payload.kind().name(), "submitted"),
            Change::Reviewed { kind, .. } => (kind.name(), "reviewed"),
            Change::DecisionRefused { kind, .. } => (kind.name(), "decision-refused"),
            Change::DeletionBlocked { .. } => ("garden", "deletion-blocked"),
        };
        format!("{TOPIC_PREFIX}{about}.{what}")
    }
}

/// Records `bodies` and then `change`, or nothing. On success the state has replayed them.
pub(super) fn commit(
    intake: &Intake,
    by: &str,
    mut bodies: Vec<Body>,
    change: Change,
) -> Answer<Vec<Receipt>> {
    let record = Record { version: VERSION, id: intake.new_id(), by: by.into(), change, bytes: 0 };
    State::current(intake)?.check(&record)?;
    let bytes = serde_json::to_vec(&record).map_err(Error::unavailable)?;
    // A record that could not be read back would stop every replay for good.
    serde_json::from_slice::<Record>(&bytes).map_err(|error| {
        Failure::unprocessable(format!("this cannot be stored ({error}); nest its JSON less deeply"))
    })?;
    bodies.push(Body::Noted { topic: record.topic(), content: intake.ledger().content().put(&bytes)? });
    let receipts = intake.ledger().vouch(bodies).wait()?;
    let state = State::current(intake)?;
    if let Some(note) = receipts.last()
        && state.step_at(note.entry.index)?.is_none()
    {
        state.check(&record)?;
        return Err(Failure::conflict(
            "another node recorded a change that conflicts with this one; try again",
        ));
    }
    Ok(receipts)
}

/// Records an item, under a hold if it needs one.
pub(super) fn submit(intake: &Intake, submitter: &Holder, id: &str, payload: Payload) -> Answer<()> {
    let bodies = hold(intake, &submitter.name, id, &payload)?.into_iter().collect();
    let change = Change::Submitted { id: id.into(), payload, actor: submitter.actor.clone() };
    commit(intake, &submitter.name, bodies, change).map(drop)
}

/// The issuance that holds an item, if it needs one.
pub(super) fn hold(intake: &Intake, submitter: &str, id: &str, payload: &Payload) -> Result<Option<Body>> {
    let Some(reason) = payload.hold_reason() else { return Ok(None) };
    let view = intake.ledger().view()?;
    Ok(Some(Body::Issued(Issuance {
        subjects: vec![payload.kind().subject(id)?],
        scope: Scope::Everything,
        policy: view.governance().term().id,
        template: intake.settings.template(&*view)?.hash,
        reason,
        evidence: Vec::new(),
        origin: Origin::Intake { submitter: submitter.into() },
    })))
}
