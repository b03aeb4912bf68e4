//! An authority's key, wherever it is kept.

use std::{path::Path, sync::Arc};

use lazaret_format::{Authentic, Body, Hash, PublicKey, SigningKey, Statement};
use uuid::Uuid;

use super::ssh_agent::Agent;
use crate::{Error, Result, env::clock};

/// A key that signs governing acts: one in this process, or one that stays in `ssh-agent`.
#[derive(Clone)]
pub struct AuthorityKey(Kept);

#[derive(Clone)]
enum Kept {
    Here(Box<SigningKey>),
    InAgent(PublicKey, Arc<Agent>),
}

impl From<SigningKey> for AuthorityKey {
    fn from(key: SigningKey) -> Self {
        Self(Kept::Here(key.into()))
    }
}

impl AuthorityKey {
    /// The private half of `public`, which the agent at `socket` must hold. OpenSSH names that socket in `SSH_AUTH_SOCK`.
    pub fn in_agent(public: PublicKey, socket: &Path) -> Result<Self> {
        let agent = Agent::connect(socket)?;
        if !agent.holds(&public)? {
            return Err(Error::input(
                "this is a public key, and ssh-agent does not hold its private half or is locked; add it with `ssh-add`, or sign with the private key's file",
            ));
        }
        Ok(Self(Kept::InAgent(public, agent.into())))
    }

    /// Signs `body` for `ledger`, now.
    pub(crate) fn sign(&self, ledger: Hash, body: Body) -> Result<Authentic<Statement>> {
        let id = Uuid::now_v7().into_bytes();
        match &self.0 {
            Kept::Here(key) => Ok(Statement::sign(key, ledger, id, clock::now(), body)),
            // A ledger takes this process's own statements unchecked, so the agent's signature is checked here.
            Kept::InAgent(public, agent) => {
                Statement::sign_with(*public, ledger, id, clock::now(), body, |message| agent.sign(public, message))?
                    .ok_or_else(|| Error::unavailable("ssh-agent gave a signature that is not this key's; restart the agent, and add the key again"))
            }
        }
    }
}
