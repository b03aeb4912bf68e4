//! Section 17, "Annexes": what a statement of format 2 says beside a body whose fields format 1 fixed.

use serde::{Deserialize, Serialize};

use crate::{Body, Hash, Procedure, Settings};

/// The rest of a statement. Each kind goes with one kind of body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Annex {
    /// With an authority's issuance: quorums and quiet periods that must be met as well as its template.
    Procedure(Vec<Procedure<String>>),
    /// With refusals. `beside` is empty, or has an item for each of them.
    Refusals { deliverer: Deliverer, beside: Vec<Beside> },
    /// With a feedback rule's issuance: the salt of each hidden actor that it counted, in order.
    Salts(Vec<Hash>),
    /// With entry 1, `upgraded`: the settings that the founding policy commits to.
    Settings(Box<Settings>),
}

/// Who brought refusals to the node.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Deliverer {
    /// The node decided them, or took them from its own folder.
    #[default]
    Node,
    /// The holder of the token with this name.
    Token(String),
    /// The same, as the digest of a [`HiddenName`].
    Hidden(Hash),
}

/// The digests of what is kept beside the chain about one refusal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Beside {
    /// A [`HiddenName`]. The refusal then has no actor.
    pub actor: Option<Hash>,
    /// Where it happened, such as the host, path and program. The rules never read it.
    pub place: Option<Hash>,
}

/// A name as content. Its salt is new each time, so its digest says nothing once the content is destroyed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HiddenName {
    pub salt: Hash,
    pub name: String,
}

impl HiddenName {
    pub fn content(&self) -> Vec<u8> {
        [&self.salt.0, self.name.as_bytes()].concat()
    }

    pub fn digest(&self) -> Hash {
        Hash::of_content(&self.content())
    }

    pub fn from_content(content: &[u8]) -> Option<Self> {
        let (salt, name) = content.split_first_chunk()?;
        Some(Self { salt: Hash(*salt), name: str::from_utf8(name).ok()?.into() })
    }
}

impl Annex {
    /// The digests of the content that this cites.
    pub(crate) fn content(&self) -> Vec<Hash> {
        let Self::Refusals { deliverer, beside } = self else { return Vec::new() };
        let deliverer = if let Deliverer::Hidden(digest) = deliverer { Some(*digest) } else { None };
        deliverer
            .into_iter()
            .chain(beside.iter().flat_map(|each| [each.actor, each.place]).flatten())
            .collect()
    }
}

/// All that a statement says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Said {
    pub body: Body,
    pub annex: Option<Annex>,
}

impl From<Body> for Said {
    fn from(body: Body) -> Self {
        Self { body, annex: None }
    }
}
