//! A follower as a standard witness. It cosigns only what it has replayed.

use std::time::{Duration, Instant};

use lazaret_format::{
    Checkpoint, Cosignature, Hash, History, KeyRole, Policy, PublicKey, SigningKey, VerifierKey,
    log_tree::{self, Subtrees},
};
use parking_lot::Mutex;
use reqwest::StatusCode;

use super::misconduct::{self, Offence};
use crate::{Clock, Error, Ledger, Result, base::at_path::AtPath, protocol::note, store::Folder};

pub(crate) const REQUEST_BYTES_MAX: usize = 128 << 10;
/// The checkpoint may arrive just before its entries.
const REPLAY_PATIENCE: Duration = Duration::from_secs(1);
/// How long a node may go on offering less than this witness has replayed.
const LAG_PATIENCE: Duration = Duration::from_secs(2);
/// Holds the size that was last cosigned.
const FILE: &str = "witnessed";

pub(crate) struct Witness {
    name: String,
    key: SigningKey,
    size: Mutex<u64>,
    /// What had been replayed when a shorter checkpoint was first offered, and when that was.
    outgrown: Mutex<Option<(u64, Instant)>>,
}

/// Why a checkpoint is not cosigned.
pub(crate) enum Declined {
    /// The request must start from this size.
    KnownSize(u64),
    Because(StatusCode, &'static str),
}

/// A request to `add-checkpoint`, unchecked.
pub(crate) struct Offer<'a> {
    old_size: u64,
    proof: Vec<Hash>,
    note: &'a str,
    checkpoint: Checkpoint,
    signatures: Vec<note::SignatureLine<'a>>,
}

impl<'a> Offer<'a> {
    pub fn parse(request: &'a [u8]) -> Option<Self> {
        let (preamble, note) = str::from_utf8(request).ok()?.split_once("\n\n")?;
        let mut lines = preamble.split('\n');
        let old_size = note::decimal(lines.next()?.strip_prefix("old ")?)?;
        let proof = lines.map(note::hash).collect::<Option<Vec<_>>>().filter(|proof| proof.len() <= 63)?;
        let (checkpoint, signatures) = note::parse_checkpoint(note)?;
        Some(Self { old_size, proof, note, checkpoint, signatures })
    }

    /// Whether a node key signed it, and no line that claims to be a node key's is wrong.
    fn is_signed_under(&self, policy: &Policy) -> bool {
        let keys: Vec<_> = policy
            .nodes
            .iter()
            .map(|key| VerifierKey { name: policy.origin.clone(), role: KeyRole::Log, key: *key })
            .collect();
        let mut claimed = self
            .signatures
            .iter()
            .filter_map(|line| Some((line, keys.iter().find(|key| line.is_by(key))?)))
            .peekable();
        claimed.peek().is_some() && claimed.all(|(line, key)| line.signs(key, &self.checkpoint.text()))
    }
}

impl Witness {
    pub fn new(name: String, key: SigningKey, folder: &Folder) -> Result<Self> {
        // The follower's own chain is what prevents a fork; this number serves the protocol.
        let path = folder.join(FILE);
        let size = match std::fs::read(&path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => 0,
            read => {
                note::decimal(String::from_utf8_lossy(&read.storing(&path)?).trim()).unwrap_or_else(|| {
                    tracing::warn!(
                        "{} holds no number, so this witness will say that it is at size 0",
                        path.display()
                    );
                    0
                })
            }
        };
        verifier_key(&name, &key).map(|_| Self {
            name,
            key,
            size: Mutex::new(size),
            outgrown: Mutex::new(None),
        })
    }

    /// Cosigning an old checkpoint for ever would let a node hide from others a quarantine that we have seen.
    fn is_held_back(&self, offered: u64, replayed: u64, clock: &Clock) -> bool {
        let mut outgrown = self.outgrown.lock();
        outgrown.take_if(|(size, _)| offered >= *size);
        offered < replayed
            && clock.since(outgrown.get_or_insert((replayed, clock.instant())).1) > LAG_PATIENCE
    }

    /// The cosignature's line, or why there is none.
    pub fn add_checkpoint(&self, ledger: &Ledger, request: &[u8]) -> Result<Result<String, Declined>> {
        let decline = |status, reason| Ok(Err(Declined::Because(status, reason)));
        let Some(offer) = Offer::parse(request) else {
            return decline(StatusCode::BAD_REQUEST, "the request is malformed");
        };
        let checkpoint = &offer.checkpoint;
        let mut view = ledger.view()?;
        if checkpoint.origin != view.governance().policy().origin {
            return decline(StatusCode::NOT_FOUND, "this witness does not follow that log");
        }
        if !offer.is_signed_under(view.governance().policy()) {
            return decline(
                StatusCode::FORBIDDEN,
                "the checkpoint is not signed by a node key of the policy",
            );
        }
        if offer.old_size > checkpoint.size {
            return decline(StatusCode::BAD_REQUEST, "the old size is above the checkpoint's");
        }
        let clock = ledger.clock();
        let deadline = clock.instant() + REPLAY_PATIENCE;
        while view.size() < checkpoint.size && clock.instant() < deadline {
            clock.sleep(Duration::from_millis(1));
            view = ledger.view()?;
        }

        let mut size = self.size.lock();
        if offer.old_size != *size {
            return Ok(Err(Declined::KnownSize(*size)));
        }
        if *size > view.size() {
            return decline(
                StatusCode::SERVICE_UNAVAILABLE,
                "this witness has yet to replay what it cosigned before",
            );
        }
        let is_proven = if *size == 0 {
            offer.proof.is_empty()
        } else {
            log_tree::is_consistent(
                *size,
                view.root_at(*size)?,
                checkpoint.size,
                checkpoint.root,
                &offer.proof,
            )
        };
        let is_replayed = (1..=view.size()).contains(&checkpoint.size);
        if is_replayed && view.root_at(checkpoint.size)? != checkpoint.root {
            let evidence = serde_json::json!({ "checkpoint": offer.note });
            tracing::error!(
                "the ledger's node signed a checkpoint that conflicts with the replayed chain; {}",
                misconduct::keep_evidence(ledger, &view, Offence::Checkpoint, evidence)
            );
            return decline(
                StatusCode::UNPROCESSABLE_ENTITY,
                "the checkpoint conflicts with the chain that this witness has replayed",
            );
        }
        if !is_proven || checkpoint.size == 0 {
            return decline(StatusCode::UNPROCESSABLE_ENTITY, "the consistency proof fails");
        }
        if !is_replayed {
            return decline(StatusCode::SERVICE_UNAVAILABLE, "this witness has not replayed that far");
        }
        if self.is_held_back(checkpoint.size, view.size(), clock) {
            return decline(StatusCode::UNPROCESSABLE_ENTITY, "this witness has replayed a longer chain");
        }
        if checkpoint.size != *size {
            ledger
                .options()
                .disk
                .replace(&ledger.folder().join(FILE), checkpoint.size.to_string().as_bytes())?;
            *size = checkpoint.size;
        }
        Ok(Ok(Cosignature::sign(&self.key, checkpoint, ledger.clock().now().0 as u64 / 1_000)
            .note_line(&self.name)))
    }
}

/// How a policy lists the witness with this name and key.
pub(crate) fn verifier_key(name: &str, key: &SigningKey) -> Result<VerifierKey> {
    if !VerifierKey::is_valid_name(name) {
        return Err(Error::input(format!(
            "{name:?} cannot name a witness; write it with no space or +, such as witness.example.org"
        )));
    }
    Ok(VerifierKey { name: name.into(), role: KeyRole::Witness, key: PublicKey::of(key) })
}
