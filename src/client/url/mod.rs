//! A server at a URL. Nothing that it says is believed until its proofs have been checked against the ledger id.

mod last_head;
mod proposals;
mod receipts;
mod source;

use lazaret_format::{
    Hash, Head, History, Proven, QuarantineId, Subject, VerifyError, export::Piece, log_tree,
};

use super::{
    Connection, deciding,
    reading::{Proofs, Under},
};
use crate::{
    Clock, Error, Options, Result,
    ledger::audit::{Audited, Reader},
    protocol::bodies::ConsistencyProof,
};

#[derive(Clone)]
pub(crate) struct UrlClient {
    pub connection: Connection,
    /// The ledger id.
    pub trust: Hash,
}

impl UrlClient {
    pub fn new(url: &str, token: Option<String>, trust: Hash) -> Result<Self> {
        Ok(Self { connection: Connection::to_url(url, token, &Options::default())?, trust })
    }

    /// A bundle whose head extends the last one seen from this server.
    fn proofs(&self, subjects: &[Subject], quarantine: Option<QuarantineId>, under: Under) -> Result<Proofs> {
        let server = self.connection.place();
        let seen = self.last_seen()?;
        let policy_seen = seen.as_ref().map_or(Ok(None), |_| last_head::load_policy(server, self.trust))?;
        let asked = Clock::default().moment();
        let proofs = self.connection.fetch_bundle(subjects, quarantine, under, Some(self.trust))?;
        let proven = &proofs.proven;
        let governance = proven.history().governance();
        if let Some(seen) = &seen {
            self.check_extends(seen, proven.head())?;
            // A replaced node key could extend the log with a state that leaves its replacement out.
            if policy_seen.is_some_and(|id| governance.terms().iter().all(|term| term.id != id)) {
                return Err(
                    self.forked(seen, "its history lacks the policy that was in force at the last head seen")
                );
            }
        }
        // A head that is ahead of the witnesses would make the next cosigned one look like a rollback.
        if under == Under::AcceptableHead || governance.policy().witnesses.threshold == 0 {
            last_head::store(server, proven.head(), governance);
        }
        if under == Under::AcceptableHead
            && proven.attested_at() < asked.time
            && deciding::require_fresh(proven, asked).is_err()
        {
            tracing::warn!(
                "{server} answered with a stale head, dated {}; whatever happened since is left out",
                proven.attested_at()
            );
        }
        Ok(proofs)
    }

    fn proven(&self, subjects: &[Subject], quarantine: Option<QuarantineId>) -> Result<Proven> {
        self.proofs(subjects, quarantine, Under::AcceptableHead).map(|proofs| proofs.proven)
    }

    /// Read this before asking: a head that another process sees meanwhile may be newer than our answer.
    fn last_seen(&self) -> Result<Option<Head>> {
        last_head::load(self.connection.place(), self.trust)
    }

    /// A head must extend the last one seen from the same server.
    fn check_extends(&self, seen: &Head, head: &Head) -> Result<()> {
        let old = &seen.position;
        let new = &head.position;
        let extends = old == new
            || (old.size < new.size && {
                let answer: ConsistencyProof =
                    self.connection.get("/api/v1/consistency", &[("from", old.size), ("to", new.size)])?;
                log_tree::is_consistent(old.size, old.log_root, new.size, new.log_root, &answer.proof)
            });
        if extends { Ok(()) } else { Err(self.rolled_back(seen, head)) }
    }

    fn rolled_back(&self, seen: &Head, head: &Head) -> Error {
        let size = head.size();
        let before = seen.size();
        self.forked(
            seen,
            &format!(
                "its head of size {size} does not extend the one of size {before} that it showed before"
            ),
        )
    }

    fn forked(&self, seen: &Head, how: &str) -> Error {
        Error::unavailable(format!(
            "{} has rolled back or forked: {how}; that one is kept in {}, so have the operator explain before you remove it",
            self.connection.place(),
            last_head::path(self.connection.place(), seen.position.ledger).unwrap_or_default().display()
        ))
    }

    /// The server's export, or failing that its published log, as an unverified stream.
    pub fn export_stream(&self, since: u64, with_content: bool) -> Result<Piece<Reader>> {
        self.open_export(since, with_content).map(|(piece, _)| piece)
    }

    fn open_export(&self, since: u64, with_content: bool) -> Result<(Piece<Reader>, bool)> {
        let (piece, is_published) = self.connection.open_export(since, with_content)?;
        match piece.head.position.ledger {
            found if found != self.trust => Err(VerifyError::OtherLedger { found }.into()),
            _ => Ok((piece, is_published)),
        }
    }

    /// Like [`export_stream`](Self::export_stream), for a caller that only links the entries to their head.
    fn export_under_checked_head(&self, since: u64, with_content: bool) -> Result<Piece<Reader>> {
        let seen = self.last_seen()?;
        let (piece, is_published) = self.open_export(since, with_content)?;
        if let Some(seen) = seen.filter(|seen| seen.size() > piece.head.size()) {
            return Err(self.rolled_back(&seen, &piece.head));
        }
        if is_published {
            tracing::warn!(
                "a published log proves nothing until it is replayed; run `lazaret verify` on the file"
            );
            return Ok(piece);
        }
        let proven = self.proven(&[], None)?;
        piece.head.verify_signatures(proven.history().governance().policy()).map_err(|error| {
            Error::unavailable(format!(
                "the export of {} fails verification: {error}",
                self.connection.place()
            ))
        })?;
        self.check_extends(&piece.head, proven.head()).map(|()| piece)
    }

    /// Downloads and verifies the whole chain. Only that proves a list complete.
    fn download_chain(&self) -> Result<Audited> {
        let seen = Vec::from_iter(self.last_seen()?);
        let piece = self.export_stream(0, false)?;
        let head = piece.head.clone();
        match Audited::verify(vec![piece], self.trust, &seen) {
            Ok(audited) => {
                last_head::store(self.connection.place(), &head, audited.governance());
                Ok(audited)
            }
            Err(VerifyError::Cut { saved, .. } | VerifyError::Fork { saved, .. }) => {
                Err(self.rolled_back(&saved, &head))
            }
            Err(error) => Err(self.connection.unverified("the chain", error.into())),
        }
    }
}
