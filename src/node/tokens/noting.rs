//! Noting on the chain that a token was made or revoked. The change is stored first, so that a ledger which cannot
//! write never holds up a revocation. A crash can therefore repeat a note, and never loses one.

use lazaret_format::{Body, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Holder, TokenView, register::Register};
use crate::{Error, Ledger, Result, env::clock, store::Folder};

const NOTES_PER_COMMIT: usize = 100;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Deed {
    Made,
    Revoked,
    /// The operator ended all of a person's sessions.
    SignedOut,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Note {
    deed: Deed,
    time: Timestamp,
    #[serde(flatten)]
    token: TokenView,
}

impl Note {
    pub fn new(deed: Deed, holder: &Holder) -> Self {
        Self { deed, time: clock::now(), token: holder.view() }
    }

    fn body(&self, ledger: &Ledger) -> Result<Body> {
        let topic = match self.deed {
            Deed::Made => "token.made",
            Deed::Revoked => "token.revoked",
            Deed::SignedOut => "token.signed-out",
        };
        let content =
            ledger.content().put_unless_erased(&serde_json::to_vec(self).map_err(Error::unavailable)?)?;
        Ok(Body::Noted { topic: topic.into(), content })
    }
}

/// Notes every change of the ledger's folder that is still unnoted.
pub(crate) fn note_changes(ledger: &Ledger) -> Result<()> {
    for notes in Register::read(ledger.folder())?.unnoted.chunks(NOTES_PER_COMMIT) {
        ledger.vouch(notes.iter().map(|note| note.body(ledger)).collect::<Result<_>>()?).wait()?;
        forget(ledger.folder(), notes)?;
    }
    Ok(())
}

pub(super) fn forget(folder: &Folder, notes: &[Note]) -> Result<()> {
    Register::change(folder, |register| {
        register.unnoted.retain(|note| !notes.contains(note));
        Ok(())
    })
}
