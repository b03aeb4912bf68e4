//! Who is signed in. A session is all in its cookie, which never holds a token, so it needs no particular node.

use std::sync::Arc;

use axum::http::HeaderMap;
use lazaret_format::{Hash, Timestamp};
use serde::{Deserialize, Serialize};

use super::{
    Console,
    cookies::{Jar, port_suffix, seal},
};
use crate::{
    Result,
    env::{dates::HOUR_MS, keys},
    node::{
        Node,
        tokens::{self, Holder},
    },
    web::provider::Person,
};

const SESSIONS: Jar = Jar { name: "lazaret_session", path: "/", life_ms: 12 * HOUR_MS };

#[derive(Serialize, Deserialize)]
pub(super) enum Credential {
    /// A token's fingerprint.
    Token(Hash),
    Person(Person),
}

#[derive(Clone)]
pub(super) struct Session {
    id: Hash,
    began: Timestamp,
    pub holder: Arc<Holder>,
    /// What its forms must send back.
    pub csrf: blake3::Hash,
}

impl Credential {
    /// Whom it stands for now.
    fn holder(self, console: &Console) -> Option<Arc<Holder>> {
        match self {
            Self::Token(fingerprint) => console.node.tokens().with_fingerprint(&fingerprint),
            Self::Person(person) => {
                let roles = console.site.provider.as_ref()?.roles_of(&person);
                let mut holder = Holder::without_token(person.name, roles);
                holder.label = person.label;
                (!holder.roles.is_empty()).then(|| holder.into())
            }
        }
    }
}

impl Session {
    /// The `Set-Cookie` value that begins one.
    pub fn begin(console: &Console, headers: &HeaderMap, credential: Credential) -> Result<String> {
        SESSIONS.store(console, headers, &port_suffix(headers), &(Hash(keys::random_bytes()?), credential))
    }

    /// The session in the request's cookie, unless it has ended or its holder has lost every role.
    pub fn find(console: &Console, headers: &HeaderMap) -> Option<Self> {
        SESSIONS.open::<(Hash, Credential)>(console, headers).into_iter().find_map(
            |(began, (id, credential))| {
                let holder = credential.holder(console)?;
                let csrf = seal(console, "form", &id.to_string()).ok()?;
                (!console.node.tokens().is_signed_out(&holder, &id, began)).then_some(Self {
                    id,
                    began,
                    holder,
                    csrf,
                })
            },
        )
    }

    pub fn accepts(&self, csrf: &str) -> bool {
        blake3::Hash::from_hex(csrf).is_ok_and(|csrf| csrf == self.csrf)
    }

    /// Ends it on every node, so that a copy of its cookie is of no use. It blocks.
    pub fn end(&self, node: &Node) -> Result<()> {
        tokens::sign_out(node.ledger().folder(), &self.holder.name, Some((self.id, self.began)))?;
        node.spread_tokens()
    }

    /// The `Set-Cookie` value that removes its cookie.
    pub fn removal(console: &Console, headers: &HeaderMap) -> String {
        SESSIONS.remove(console, headers, &port_suffix(headers))
    }
}
