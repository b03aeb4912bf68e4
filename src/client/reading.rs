//! Reading a remote ledger without believing the server.

use lazaret_format::{
    Head, Proven, QuarantineId, Subject,
    export::{Export, Piece},
    log_tree,
};
use reqwest::Method;

use super::{ANSWER_BYTES_MAX, Client, body_of, last_head};
use crate::{
    Error, Result,
    audit::{self, Audited, Reader},
    cluster::tiles::Published,
    wire::{BundleOrder, ConsistencyProof},
};

impl Client {
    /// A bundle as the server sent it, and what it proves.
    pub fn bundle(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
    ) -> Result<(Vec<u8>, Proven)> {
        // Read first: a head that another process sees meanwhile may be newer than our answer.
        let seen = self.trust.and_then(|trust| last_head::load(&self.base, trust));
        let order = BundleOrder {
            subjects: subjects.iter().map(ToString::to_string).collect(),
            quarantine: quarantine.map(|id| id.to_string()),
        };
        let file =
            body_of(self.send(self.request(Method::POST, "/api/v1/bundle").json(&order))?, ANSWER_BYTES_MAX)?;
        let verify = || -> Result<Proven> {
            let Export::Bundle(bundle) = Export::open(file.as_slice())? else {
                return Err(Error::rejected("it is not a bundle"));
            };
            Ok(bundle.verify(
                self.trust.map_or_else(|| bundle.claimed_head().map(|head| head.position.ledger), Ok)?,
            )?)
        };
        let proven = verify().map_err(|error| {
            Error::unavailable(format!("the answer of {} fails verification: {error}", self.place()))
        })?;
        if self.trust.is_some() {
            seen.map_or(Ok(()), |seen| self.check_extends(&seen, proven.head()))?;
            last_head::store(&self.base, proven.head());
        }
        Ok((file, proven))
    }

    /// A head must extend the last one seen from the same server.
    fn check_extends(&self, seen: &Head, head: &Head) -> Result<()> {
        let (old, new) = (&seen.position, &head.position);
        let extends = old == new
            || (old.size < new.size && {
                let answer: ConsistencyProof =
                    self.get("/api/v1/consistency", &[("from", old.size), ("to", new.size)])?;
                log_tree::is_consistent(old.size, old.log_root, new.size, new.log_root, &answer.proof)
            });
        if extends {
            return Ok(());
        }
        Err(Error::unavailable(format!(
            "{} has rolled back or forked: its head of size {} does not extend the one of size {} that it showed before; that one is kept in {}, so have the operator explain before you remove it",
            self.place(),
            new.size,
            old.size,
            last_head::path(&self.base, old.ledger).unwrap_or_default().display()
        )))
    }

    /// The server's export, or failing that its published log, as an unverified stream.
    pub fn export_stream(&self, since: u64, with_content: bool) -> Result<Piece<Reader>> {
        let request = self
            .request(Method::GET, "/api/v1/export")
            .query(&[("since", since)])
            .query(&[("with_content", with_content)]);
        let response = request.send().map_err(|error| super::unreachable(self.place(), &error))?;
        let piece = match self.accept(response).map(audit::open) {
            Ok(Ok(Export::Piece(piece))) if piece.first == since => *piece,
            declined => {
                let error = declined.err().unwrap_or_else(|| {
                    Error::unavailable(format!("{} did not send an export; check the address", self.place()))
                });
                Published::find(self)
                    .filter(|_| !with_content && error.kind() != crate::ErrorKind::Input)
                    .ok_or(error)?
                    .export_stream(since)?
            }
        };
        match (self.trust, piece.head.position.ledger) {
            (Some(trust), found) if trust != found => {
                Err(lazaret_format::VerifyError::OtherLedger { found }.into())
            }
            _ => Ok(piece),
        }
    }

    /// Downloads and verifies the whole chain. Only that proves a list complete.
    pub fn audit(&self, saved: &[Head]) -> Result<Result<Audited, lazaret_format::VerifyError>> {
        let piece = self.export_stream(0, false)?;
        let trust = self.trust.unwrap_or(piece.head.position.ledger);
        Ok(Audited::verify(vec![piece], trust, saved))
    }
}
