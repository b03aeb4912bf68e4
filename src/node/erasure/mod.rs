//! Destroying what is kept about one person beside the chain, once enough governors have asked.
//!
//! The chain gets a note for each piece, so that every other folder destroys its copy as soon as it has that entry.

mod search;

use std::collections::{BTreeMap, BTreeSet};

use lazaret_format::{Body, Hash, HiddenName, History, Kind, Statement, fold_actor, limits::DAY_MS, role};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::Node;
use crate::{
    Error, ErrorKind, Log, Result, View,
    base::text::{from_base64, to_base64},
    client::signing::Signer,
    env::keys,
    ledger::{heeding::NAME_TO_ERASE, permits::batch::topic},
};
use search::Found;

pub(crate) const ROUTE: &str = "/api/v1/erasures";
/// The topic that a governor signs, and that of the node's note of it.
const ASKED: &str = "erasure.asked";
const DONE: &str = "erasure.done";
const WISH_LIFE_DAYS: u64 = 30;
const CLOCK_ERROR_MS_MAX: u64 = 5 * 60_000;
const NOTES_PER_COMMIT: usize = 200;
const DETAILS_PER_COMMIT: usize = 50;
/// Another node's erasure may copy this person's details while it rewrites a batch's.
const SEARCHES_MAX: usize = 5;

/// One governor's wish that a person be erased.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ErasureWish {
    /// In its normal form.
    actor: String,
    /// 32 random bytes, in hexadecimal.
    #[schema(value_type = String)]
    salt: Hash,
    /// In base64, the governor's statement: a note with the topic `erasure.asked`, which cites the salt and the name.
    statement: String,
}

/// How far an erasure has come.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Erasure {
    pub erased: bool,
    /// The governors who have asked.
    pub asked_by: Vec<String>,
    /// How many must.
    pub needed: u32,
    /// How many pieces of content were destroyed, or would be.
    pub pieces: u64,
    /// What it cannot erase, in sentences.
    pub cannot_erase: Vec<String>,
}

impl ErasureWish {
    pub fn sign(signer: &Signer, actor: &str) -> Result<Self> {
        let hidden = HiddenName { salt: Hash(keys::random_bytes()?), name: fold_actor(actor)? };
        let signed =
            signer.sign_each(vec![Body::Noted { topic: ASKED.into(), content: hidden.digest() }.into()])?;
        Ok(Self { actor: hidden.name, salt: hidden.salt, statement: to_base64(signed[0].bytes()) })
    }
}

impl Node {
    /// Notes the wish, and carries it out if it completes the amendment quorum.
    pub fn erase(&self, wish: &ErasureWish) -> Result<Erasure> {
        let (ledger, _turn) = (self.ledger(), self.erasing.lock());
        if ledger.is_follower() {
            return Err(Error::unavailable(
                "this folder only copies the ledger, or its server is not running; point --ledger at a node that writes",
            ));
        }
        self.catch_up()?;
        let hidden = HiddenName { salt: wish.salt, name: wish.actor.clone() };
        let statement = from_base64("statement", &wish.statement)?;
        if self.signer_of(&*ledger.view()?, &statement)?.1 != hidden.digest()
            || fold_actor(&wish.actor)? != wish.actor
        {
            return Err(Error::input("the statement does not cite that salt and name; run `lazaret erase`"));
        }
        if ledger.content().is_erased(&hidden.digest()) {
            return Err(Error::rejected(
                "that wish has been carried out; run `lazaret erase` again for a new one",
            ));
        }
        let notes =
            vec![ledger.note_of(NAME_TO_ERASE, &hidden.content())?, ledger.note_of(ASKED, &statement)?];
        ledger.vouch(notes).wait()?;

        let wishes = ledger.read(|view| self.wishes_about(view, &wish.actor))?;
        let needed = ledger.view()?.governance().policy().amendment.threshold;
        let erased = wishes.len() >= needed as usize;
        ledger.try_send_permits();
        let mut found = Found::about(self, &wish.actor)?;
        let mut pieces = found.pieces.len() as u64;
        if erased {
            pieces = 0;
            for _ in 0..SEARCHES_MAX {
                if found.pieces.is_empty() {
                    break;
                }
                pieces += found.pieces.len() as u64;
                self.destroy(&found)?;
                found = Found::about(self, &wish.actor)?;
            }
            // The wishes go last, so that an erasure which is cut off can be finished by running it again.
            let done = json!({ "asked_in": Vec::from_iter(wishes.values()), "pieces": pieces });
            ledger.vouch(vec![ledger.note_of(DONE, done.to_string().as_bytes())?]).wait()?;
            self.note_erased(&found.wishes)?;
        }
        let cannot_erase = found.cannot_erase(self, erased)?;
        Ok(Erasure { erased, asked_by: wishes.into_keys().collect(), needed, pieces, cannot_erase })
    }

    fn catch_up(&self) -> Result<()> {
        self.ledger().renew().wait()?;
        self.ledger().heed_notes()
    }

    /// The details of other people are kept first.
    fn destroy(&self, found: &Found) -> Result<()> {
        for digests in found.details.chunks(DETAILS_PER_COMMIT) {
            let mut notes = Vec::new();
            for digest in digests {
                let left =
                    self.find_content(digest)?.map(|content| found.details_without(&content)).transpose()?;
                notes.extend(
                    left.flatten()
                        .map(|left| self.ledger().note_of(topic::DETAILS_LEFT, &left))
                        .transpose()?,
                );
            }
            if !notes.is_empty() {
                self.ledger().vouch(notes).wait()?;
            }
        }
        self.note_erased(&found.pieces)
    }

    fn note_erased(&self, pieces: &BTreeSet<Hash>) -> Result<()> {
        let note = |content: &Hash| Body::Noted { topic: topic::ERASED.into(), content: *content };
        for notes in Vec::from_iter(pieces.iter().map(note)).chunks(NOTES_PER_COMMIT) {
            self.ledger().vouch(notes.into()).wait()?;
        }
        self.catch_up()
    }

    /// The governor whose wish this is and still counts, and the digest of the name in it.
    fn signer_of(&self, view: &View, statement: &[u8]) -> Result<(String, Hash)> {
        let statement = Statement::decode(statement).map_err(Error::input)?;
        let statement =
            Statement::authenticate(vec![statement]).pop().flatten().ok_or_else(Error::bad_signature)?;
        let name = match statement.body() {
            Body::Noted { topic, content } if topic == ASKED && statement.ledger() == view.ledger() => {
                *content
            }
            _ => {
                return Err(Error::input(
                    "the statement asks this ledger for no erasure; run `lazaret erase`",
                ));
            }
        };
        let policy = view.governance().policy();
        let governor = policy.authority_of(statement.author()).map(|(name, _)| name);
        let governor = governor.filter(|name| policy.holders(role::GOVERNOR).any(|holder| holder == *name));
        let governor = governor.ok_or_else(|| {
            Error::rejected("only a governor can ask for an erasure; pass a governor's key with --key")
        })?;
        let (now, time) = (self.ledger().clock().now(), statement.time());
        if now.since(time) > WISH_LIFE_DAYS * DAY_MS || time.since(now) > CLOCK_ERROR_MS_MAX {
            return Err(Error::rejected(format!(
                "the wish is dated {time}; check the clock, and run `lazaret erase` again"
            )));
        }
        Ok((governor.into(), name))
    }

    /// By each governor who has asked, the entry that notes it.
    fn wishes_about(&self, view: &View, actor: &str) -> Result<BTreeMap<String, u64>> {
        let mut wishes = BTreeMap::new();
        (view as &dyn Log).each(0, &[Kind::Noted], |entry| {
            if let Body::Noted { topic, content } = entry.body()
                && topic == ASKED
                && let Some(statement) = self.find_content(content)?
                // One that no longer counts is no fault.
                && let Ok((governor, name)) = self.signer_of(view, &statement)
                && self.find_content(&name)?.and_then(|name| HiddenName::from_content(&name)).is_some_and(|hidden| hidden.name == actor)
            {
                wishes.insert(governor, entry.index());
            }
            Ok(())
        })?;
        Ok(wishes)
    }

    /// `None` if it was erased, or no running node has it.
    fn find_content(&self, digest: &Hash) -> Result<Option<Vec<u8>>> {
        match self.content(digest) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => found.map(Some),
        }
    }
}
