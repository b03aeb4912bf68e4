//! An authority's key, wherever it is kept.

use std::{path::Path, sync::Arc};

use lazaret_format::{Authentic, Format, Hash, PublicKey, Said, SigningKey, Statement, internal::Unsigned};
use rayon::prelude::*;
use uuid::Uuid;

use super::ssh_agent::{Agent, Identity};
use crate::{Error, Result, env::clock};

/// Each doubling of a batch adds 36 bytes to every statement, so a key that needs no person signs small ones.
const BATCH_HERE: usize = 32;

/// A key that signs governing acts: one in this process, or one that stays in `ssh-agent`.
#[derive(Clone)]
pub struct AuthorityKey {
    kept: Kept,
    announce: fn(&[Said]),
}

#[derive(Clone)]
enum Kept {
    Here(Box<SigningKey>),
    InAgent(Identity, Arc<Agent>),
}

impl From<SigningKey> for AuthorityKey {
    fn from(key: SigningKey) -> Self {
        Self { kept: Kept::Here(key.into()), announce: |_| {} }
    }
}

impl AuthorityKey {
    /// The private half of `public`, which the agent at `socket` must hold. OpenSSH names that socket in `SSH_AUTH_SOCK`.
    /// For a P-256 key, `public` is its id.
    pub fn in_agent(public: PublicKey, socket: &Path) -> Result<Self> {
        let agent = Agent::connect(socket)?;
        let identity = agent.identity(&public)?.ok_or_else(|| {
            Error::input(
                "this is a public key, and ssh-agent does not hold its private half or is locked; add it with `ssh-add`, or sign with the private key's file",
            )
        })?;
        Ok(Self { kept: Kept::InAgent(identity, agent.into()), announce: |_| {} })
    }

    /// Has `announce` told of the statements before the agent is asked for one signature of several.
    #[must_use]
    #[doc(hidden)]
    pub fn announcing(self, announce: fn(&[Said])) -> Self {
        Self { announce, ..self }
    }

    /// The key as the policy and a statement name it.
    pub(crate) fn id(&self) -> PublicKey {
        match &self.kept {
            Kept::Here(key) => PublicKey::of(key),
            Kept::InAgent(identity, _) => identity.public.id,
        }
    }

    /// Whether it can sign in format 1.
    pub(crate) fn is_plain(&self) -> bool {
        !matches!(&self.kept, Kept::InAgent(identity, _) if !identity.public.is_plain())
    }

    /// Signs each of `all` now, for a `ledger` that has at least `format`. In format 2 they share signatures.
    pub(crate) fn sign_all(
        &self,
        ledger: Hash,
        format: Format,
        all: Vec<Said>,
    ) -> Result<Vec<Authentic<Statement>>> {
        let sign = |some| self.sign_together(ledger, some);
        let signed: Result<Vec<_>> = match (&self.kept, format) {
            _ if all.len() == 1 => sign(all).map(|one| vec![one]),
            (Kept::Here(_), Format::One) => all.into_par_iter().chunks(1).map(sign).collect(),
            (Kept::Here(_), _) => all.into_par_iter().chunks(BATCH_HERE).map(sign).collect(),
            (Kept::InAgent(..), Format::One) => all.into_iter().map(|one| sign(vec![one])).collect(),
            (Kept::InAgent(..), _) => sign(all).map(|all| vec![all]),
        };
        Ok(signed?.into_iter().flatten().collect())
    }

    fn sign_together(&self, ledger: Hash, all: Vec<Said>) -> Result<Vec<Authentic<Statement>>> {
        let format = if all.len() == 1 && self.is_plain() { Format::One } else { Format::Two };
        let unsigned = |author, all: Vec<Said>| {
            let unsigned =
                |said| Unsigned::new(format, author, ledger, Uuid::now_v7().into_bytes(), clock::now(), said);
            Vec::from_iter(all.into_iter().map(unsigned))
        };
        let statements = match &self.kept {
            Kept::Here(key) if all.len() == 1 => {
                return Ok(unsigned(PublicKey::of(key), all).into_iter().map(|one| one.sign(key)).collect());
            }
            Kept::Here(key) => return Ok(Unsigned::sign_together(unsigned(PublicKey::of(key), all), key)),
            Kept::InAgent(identity, agent) => {
                if all.len() > 1 {
                    (self.announce)(&all);
                }
                Unsigned::sign_all(unsigned(identity.public.id, all), |message| agent.sign(identity, message))
            }
        };
        // A ledger takes this process's own statements unchecked, so the agent's signature is checked here.
        Statement::authenticate(statements?).into_iter().collect::<Option<_>>().ok_or_else(|| {
            Error::unavailable(
                "ssh-agent gave a signature that is not this key's; restart the agent, and add the key again",
            )
        })
    }
}
