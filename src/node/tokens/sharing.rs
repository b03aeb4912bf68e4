//! What the nodes of a cluster tell each other of tokens and sessions. A fact never changes, and a revocation
//! outweighs its token, so they agree whatever the order in which they learn them.

use std::collections::HashSet;

use lazaret_format::{Hash, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Holder, register::Register};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Fact {
    Token(Holder),
    Revoked(Hash, Option<Timestamp>),
    SignedOut(Hash, Timestamp),
}

impl Register {
    pub fn facts(&self) -> impl Iterator<Item = Fact> {
        let revoked = self.revoked.iter().map(|(hash, expires)| Fact::Revoked(*hash, *expires));
        let sign_outs = self.sign_outs.iter().map(|(id, time)| Fact::SignedOut(*id, *time));
        // Revocations come first, in case the sharing is cut short.
        revoked.chain(sign_outs).chain(self.tokens.iter().cloned().map(Fact::Token))
    }

    pub fn learn(&mut self, facts: &[Fact], now: Timestamp) {
        let mut known = HashSet::<_>::from_iter(self.tokens.iter().map(|holder| holder.hash));
        for fact in facts {
            match fact {
                Fact::Token(holder) => self.tokens.extend(known.insert(holder.hash).then(|| holder.clone())),
                Fact::Revoked(hash, expires) => drop(self.revoked.insert(*hash, *expires)),
                Fact::SignedOut(id, time) => {
                    let latest = self.sign_outs.entry(*id).or_insert(*time);
                    *latest = (*latest).max(*time);
                }
            }
        }
        self.tidy(now);
    }
}
