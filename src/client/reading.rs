//! Fetching bundles and exports. A bundle is verified here; an export is only opened.

use lazaret_format::{
    DecodeError, Hash, Proven, QuarantineId, Subject,
    export::{Export, ExportError, Piece},
};
use reqwest::Method;

use super::{ANSWER_BYTES_MAX, Connection, body_of, published::Published};
use crate::{
    Error, ErrorKind, Result,
    ledger::audit::{self, Reader},
    protocol::bodies::{BundleOrder, SUFFICIENT_HEADER},
    store::signatures::authenticate_statements,
};

/// A server's answer to an order for a bundle.
pub(crate) struct Proofs {
    pub file: Vec<u8>,
    pub proven: Proven,
    /// Whether the server says that it would refuse nothing which the bundle allows.
    pub is_sufficient: bool,
}

/// The head that a bundle is wanted under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Under {
    /// One with the cosignatures that the policy requires.
    AcceptableHead,
    /// What the node has committed, without waiting for any witness. It is never fresh, so it allows nothing.
    NewestHead,
}

impl Connection {
    /// A bundle that verifies as the ledger `trust`, or with `None` as the one that it names itself.
    pub(super) fn fetch_bundle(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        under: Under,
        trust: Option<Hash>,
    ) -> Result<Proofs> {
        let order = BundleOrder {
            subjects: subjects.iter().map(ToString::to_string).collect(),
            quarantine: quarantine.map(|id| id.to_string()),
            newest: under == Under::NewestHead,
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
            let ledger = trust.map_or_else(|| bundle.claimed_head().map(|head| head.position.ledger), Ok)?;
            let proven = bundle.check(ledger, authenticate_statements)?;
            Ok(if order.newest { proven } else { proven.check_threshold()? })
        };
        let proven = verify().map_err(|error| self.unverified("the answer", error))?;
        Ok(Proofs { file, proven, is_sufficient })
    }

    /// The server's export, or failing that its published log, unverified. Also says whether it was the log.
    pub(super) fn open_export(&self, since: u64, with_content: bool) -> Result<(Piece<Reader>, bool)> {
        let request = self
            .request(Method::GET, "/api/v1/export")
            .query(&[("since", since)])
            .query(&[("with_content", with_content)]);
        match self.accept(self.exchange(request)?).map(audit::open) {
            Ok(Ok(Export::Piece(piece))) if piece.first == since => Ok((*piece, false)),
            Ok(Err(newer @ ExportError::Decode(DecodeError::Newer { .. }))) => {
                Err(self.unverified("the export", newer.into()))
            }
            declined => {
                let error = declined.err().unwrap_or_else(|| {
                    Error::unavailable(format!("{} did not send an export; check the address", self.place()))
                });
                Published::find(self)
                    .filter(|_| !with_content && error.kind() != ErrorKind::Input)
                    .ok_or(error)?
                    .export_stream(since)
                    .map(|piece| (piece, true))
            }
        }
    }
}
