//! Reading a remote ledger without believing the server.

use lazaret_format::{
    DecodeError, Head, History, Proven, QuarantineId, Subject, Timestamp, VerifyError,
    export::{Export, ExportError, Piece},
    log_tree,
};
use reqwest::Method;

use super::{ANSWER_BYTES_MAX, Client, body_of, last_head};
use crate::{
    Error, ErrorKind, Result,
    audit::{self, Audited, Reader},
    clock,
    cluster::tiles::Published,
    wire::{BundleOrder, ConsistencyProof, SUFFICIENT_HEADER},
};

/// A server's answer to an order for a bundle.
pub(crate) struct Proofs {
    file: Vec<u8>,
    pub proven: Proven,
    /// Whether the server says that it would refuse nothing which the bundle allows.
    pub is_sufficient: bool,
}

impl Client {
    /// A bundle as the server sent it, and what it proves.
    pub fn bundle(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
    ) -> Result<(Vec<u8>, Proven)> {
        self.proofs(subjects, quarantine).map(|proofs| (proofs.file, proofs.proven))
    }

    pub fn proofs(&self, subjects: &[Subject], quarantine: Option<QuarantineId>) -> Result<Proofs> {
        self.order(subjects, quarantine, false)
    }

    /// What the node has committed, without waiting for any witness. It is never fresh, so it allows nothing.
    pub fn newest(&self, subjects: &[Subject], quarantine: Option<QuarantineId>) -> Result<Proven> {
        self.order(subjects, quarantine, true).map(|proofs| proofs.proven)
    }

    fn order(&self, subjects: &[Subject], quarantine: Option<QuarantineId>, newest: bool) -> Result<Proofs> {
        let (seen, asked) = (self.last_seen()?, clock::now());
        let policy_seen = seen
            .as_ref()
            .map_or(Ok(None), |seen| last_head::load_policy(&self.base, seen.position.ledger))?;
        let order = BundleOrder {
            subjects: subjects.iter().map(ToString::to_string).collect(),
            quarantine: quarantine.map(|id| id.to_string()),
            newest,
        };
        let response = self.send(self.request(Method::POST, "/api/v1/bundle").json(&order))?;
        let is_sufficient = response.headers().get(SUFFICIENT_HEADER).is_some_and(|value| value == "true");
        let file = body_of(response, ANSWER_BYTES_MAX)?;
        let verify = || -> Result<Proven> {
            let Export::Bundle(bundle) = Export::open(file.as_slice())? else {
                return Err(Error::rejected("it is not a bundle"));
            };
            if bundle.subjects.get(..subjects.len()) != Some(subjects) {
                return Err(Error::rejected("it is about other subjects"));
            }
            let trust =
                self.trust.map_or_else(|| bundle.claimed_head().map(|head| head.position.ledger), Ok)?;
            Ok(if newest { bundle.verify_without_threshold(trust) } else { bundle.verify(trust) }?)
        };
        let proven = verify().map_err(|error| self.unverified("the answer", error))?;
        if self.trust.is_some() {
            let governance = proven.history().governance();
            if let Some(seen) = &seen {
                self.check_extends(seen, proven.head())?;
                // A replaced node key could extend the log with a state that leaves its replacement out.
                if policy_seen.is_some_and(|id| governance.terms().iter().all(|term| term.id != id)) {
                    return Err(self.forked(
                        seen,
                        "its history lacks the policy that was in force at the last head seen",
                    ));
                }
            }
            // A head that is ahead of the witnesses would make the next cosigned one look like a rollback.
            if !newest || governance.policy().witnesses.threshold == 0 {
                last_head::store(&self.base, proven.head(), governance);
            }
            if !newest {
                self.warn_if_stale(&proven, asked);
            }
        }
        Ok(Proofs { file, proven, is_sufficient })
    }

    /// Words the failure to verify `what` this server sent.
    pub fn unverified(&self, what: &str, error: Error) -> Error {
        match error.kind() {
            ErrorKind::NewerRelease => error.within(format_args!("{what} of {}", self.place())),
            _ => Error::unavailable(format!("{what} of {} fails verification: {error}", self.place())),
        }
    }

    /// Read this before asking: a head that another process sees meanwhile may be newer than our answer.
    fn last_seen(&self) -> Result<Option<Head>> {
        self.trust.map_or(Ok(None), |trust| last_head::load(&self.base, trust))
    }

    fn warn_if_stale(&self, proven: &Proven, asked: Timestamp) {
        let bound_ms = proven.history().governance().policy().strictest_freshness_ms();
        if asked.since(proven.attested_at()) > bound_ms.max(1_000) {
            tracing::warn!(
                "{} answered with a stale head, dated {}; whatever happened since is left out",
                self.place(),
                proven.attested_at()
            );
        }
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
        if extends { Ok(()) } else { Err(self.rolled_back(seen, head)) }
    }

    fn rolled_back(&self, seen: &Head, head: &Head) -> Error {
        let (size, before) = (head.size(), seen.size());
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
            self.place(),
            last_head::path(&self.base, seen.position.ledger).unwrap_or_default().display()
        ))
    }

    /// The server's export, or failing that its published log, as an unverified stream.
    pub fn export_stream(&self, since: u64, with_content: bool) -> Result<Piece<Reader>> {
        self.open_export(since, with_content).map(|(piece, _)| piece)
    }

    /// Like [`export_stream`](Self::export_stream), for a caller that only links the entries to their head.
    pub fn export_under_checked_head(&self, since: u64, with_content: bool) -> Result<Piece<Reader>> {
        let seen = self.last_seen()?;
        let (piece, is_published) = self.open_export(since, with_content)?;
        if let Some(seen) = seen.filter(|seen| seen.size() > piece.head.size()) {
            return Err(self.rolled_back(&seen, &piece.head));
        }
        if is_published {
            tracing::warn!(
                "a published log proves nothing until it is replayed; run `lazaret verify` on the file"
            );
        } else if self.trust.is_some() {
            let (_, proven) = self.bundle(&[], None)?;
            piece.head.verify_signatures(proven.history().governance().policy()).map_err(|error| {
                Error::unavailable(format!("the export of {} fails verification: {error}", self.place()))
            })?;
            self.check_extends(&piece.head, proven.head())?;
        }
        Ok(piece)
    }

    /// Also says whether it came from a published log.
    fn open_export(&self, since: u64, with_content: bool) -> Result<(Piece<Reader>, bool)> {
        let request = self
            .request(Method::GET, "/api/v1/export")
            .query(&[("since", since)])
            .query(&[("with_content", with_content)]);
        let response = self.exchange(request)?;
        let (piece, is_published) = match self.accept(response).map(audit::open) {
            Ok(Ok(Export::Piece(piece))) if piece.first == since => (*piece, false),
            Ok(Err(newer @ ExportError::Decode(DecodeError::Newer { .. }))) => {
                return Err(self.unverified("the export", newer.into()));
            }
            declined => {
                let error = declined.err().unwrap_or_else(|| {
                    Error::unavailable(format!("{} did not send an export; check the address", self.place()))
                });
                Published::find(self)
                    .filter(|_| !with_content && error.kind() != ErrorKind::Input)
                    .ok_or(error)?
                    .export_stream(since)
                    .map(|piece| (piece, true))?
            }
        };
        match (self.trust, piece.head.position.ledger) {
            (Some(trust), found) if trust != found => Err(VerifyError::OtherLedger { found }.into()),
            _ => Ok((piece, is_published)),
        }
    }

    /// Downloads and verifies the whole chain. Only that proves a list complete.
    pub fn audit(&self, saved: &[Head]) -> Result<Result<Audited, VerifyError>> {
        self.again_if_cut(|| self.audit_once(saved))
    }

    fn audit_once(&self, saved: &[Head]) -> Result<Result<Audited, VerifyError>> {
        let seen = self.last_seen()?;
        let piece = self.export_stream(0, false)?;
        let head = piece.head.clone();
        let extended: Vec<_> = saved.iter().chain(&seen).cloned().collect();
        let verified = Audited::verify(vec![piece], self.trust.unwrap_or(head.position.ledger), &extended);
        match &verified {
            Ok(audited) if self.trust.is_some() => last_head::store(&self.base, &head, audited.governance()),
            Err(VerifyError::Cut { saved: lost, .. } | VerifyError::Fork { saved: lost, .. })
                if !saved.contains(lost) =>
            {
                return Err(self.rolled_back(lost, &head));
            }
            _ => {}
        }
        Ok(verified)
    }
}
