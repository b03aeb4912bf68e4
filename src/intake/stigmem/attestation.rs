//! The keys with which sources attest their facts.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use lazaret_format::{PublicKey, Signature, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{MANAGERS, answer, fact::Fact, identity, require_reader, time_text};
use crate::{
    env::keys,
    intake::{
        Intake,
        call::{Call, Reply, free_text, require},
        failure::{Answer, Failure},
        record::{self, Change},
        state::State,
    },
    node::tokens::{Holder, Role},
};

const DESCRIPTION_CHARACTERS_MAX: usize = 2_048;

#[derive(Deserialize)]
pub(super) struct Attestation {
    pub key_id: String,
    signature: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::intake) struct AttestationKey {
    pub id: String,
    /// The source whose facts it attests.
    pub entity: String,
    key: PublicKey,
    description: Option<String>,
}

#[derive(Clone)]
pub(in crate::intake) struct Registered {
    key: AttestationKey,
    time: Timestamp,
    is_revoked: bool,
}

#[derive(Clone, Default)]
pub(in crate::intake) struct Keys(BTreeMap<String, Registered>);

#[derive(Deserialize)]
struct NewKey {
    public_key: String,
    entity_uri: Option<String>,
    description: Option<String>,
}

/// Either alphabet, padded or not.
fn from_base64<const N: usize>(text: &str) -> Option<[u8; N]> {
    let text = text.trim().trim_end_matches('=').replace('+', "-").replace('/', "_");
    URL_SAFE_NO_PAD.decode(text).ok()?.try_into().ok()
}

impl Keys {
    pub fn register(&mut self, key: AttestationKey, time: Timestamp) {
        self.0.insert(key.id.clone(), Registered { key, time, is_revoked: false });
    }

    pub fn revoke(&mut self, id: &str) {
        if let Some(registered) = self.0.get_mut(id) {
            registered.is_revoked = true;
        }
    }

    pub fn unrevoked(&self, id: &str) -> Answer<&Registered> {
        let found = self.0.get(id).filter(|registered| !registered.is_revoked);
        found.ok_or_else(|| {
            Failure::not_found("there is no such key, or it is revoked; GET /v1/auth/agent-keys lists them")
        })
    }

    /// Whether a key of the fact's source signed it, with its entity and source normalised or as `spelt`.
    pub(super) fn attests(&self, attestation: &Attestation, fact: &Fact, spelt: &(String, String)) -> bool {
        let (Ok(Registered { key, .. }), Some(signature)) =
            (self.unrevoked(&attestation.key_id), from_base64(&attestation.signature))
        else {
            return false;
        };
        let is_signed = |(entity, source): (&str, &str)| {
            let message =
                [entity, &fact.relation, fact.value.kind.name(), &fact.value.text(), source].join("\n");
            // A line break in a name would let one signature stand for several facts.
            !entity.contains('\n')
                && !source.contains('\n')
                && key.key.signed(message.as_bytes(), &Signature::from_bytes(&signature))
        };
        identity(&fact.source).is_ok_and(|source| source == key.entity)
            && (is_signed((&fact.entity, &fact.source)) || is_signed((&spelt.0, &spelt.1)))
    }
}

fn render(Registered { key, time, is_revoked }: &Registered) -> Value {
    json!({
        "id": key.id, "entity_uri": key.entity, "public_key": URL_SAFE_NO_PAD.encode(key.key.0), "description": key.description,
        "registered_at": time_text(*time), "status": if *is_revoked { "revoked" } else { "active" },
    })
}

/// A source keeps its own keys, and a moderator anyone's.
fn check_keeper(holder: &Holder, entity: &str) -> Answer<()> {
    require(holder, if identity(&holder.name)? == entity { &MANAGERS } else { &[Role::Moderate] })
}

pub(crate) fn register(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let NewKey { public_key, entity_uri, description } = call.body()?;
    let entity = identity(entity_uri.as_ref().unwrap_or(&call.holder.name))
        .map_err(|error| Failure::invalid("entity_uri", error))?;
    check_keeper(&call.holder, &entity)?;
    let key = from_base64(&public_key).map(PublicKey).or_else(|| keys::parse_public(&public_key).ok());
    let key = key.filter(PublicKey::is_sound).ok_or_else(|| {
        Failure::invalid(
            "public_key",
            "give an Ed25519 public key, as 32 bytes of base64url, in PEM or as an OpenSSH line",
        )
    })?;
    let description = free_text(intake, "description", description.as_deref(), DESCRIPTION_CHARACTERS_MAX)?;
    let id = intake.new_id();
    record::commit(
        intake,
        &call.holder.name,
        Vec::new(),
        Change::KeyRegistered(AttestationKey { id: id.clone(), entity, key, description }),
    )?;
    answer(StatusCode::CREATED, render(State::current(intake)?.keys.unrevoked(&id)?))
}

pub(crate) fn list(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let state = State::current(intake)?;
    let mut kept: Vec<_> = state
        .keys
        .0
        .values()
        .filter(|registered| check_keeper(&call.holder, &registered.key.entity).is_ok())
        .collect();
    kept.sort_by_key(|registered| registered.time);
    answer(StatusCode::OK, kept.into_iter().map(render).collect())
}

pub(crate) fn revoke(intake: &Intake, call: &Call) -> Answer<Reply> {
    require_reader(intake, &call.holder)?;
    let id = call.segment("id");
    let _turn = intake.structure.write();
    check_keeper(&call.holder, &State::current(intake)?.keys.unrevoked(id)?.key.entity)?;
    record::commit(intake, &call.holder.name, Vec::new(), Change::KeyRevoked { id: id.into() })?;
    Ok(Reply::NO_CONTENT)
}
