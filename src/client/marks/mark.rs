//! One mark: a bundle that travels beside a file, and what it proves of that file's digests.

use std::path::{Path, PathBuf};

use lazaret_format::{
    Algorithm, Hash, Proven, QuarantineId, Request, Subject, Timestamp, export::Export, internal::Decision,
};

use crate::{Error, ErrorKind, Result, ledger::audit};

pub(crate) const SUFFIX: &str = ".lazaret";
pub(crate) const MARK_BYTES_MAX: usize = 4 << 20;

/// A bundle that has verified under the ledger that it names.
pub(super) struct Mark {
    /// The hash of its bytes.
    pub id: Hash,
    pub ledger: Hash,
    /// Each digest that it speaks of, by itself. That two of them name one file is only its word.
    pub digests: Vec<Subject>,
    proven: Proven,
}

/// Where the mark of `file` is.
pub(crate) fn beside(file: &Path) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(SUFFIX);
    name.into()
}

pub(super) fn digests_of(subject: &Subject) -> Vec<Subject> {
    match subject {
        // Only the digits are compared, and a checksum's line does not say how they were made.
        Subject::Digest { digest, .. } => [Algorithm::Sha256, Algorithm::Blake3, Algorithm::Unstated]
            .map(|algorithm| Subject::Digest { algorithm, digest: *digest })
            .into(),
        Subject::File { .. } => subject.to_string().split('+').filter_map(|name| name.parse().ok()).collect(),
        _ => Vec::new(),
    }
}

impl Mark {
    /// `None` for a whole export, whose name often ends in the same way. An error never quotes the bytes.
    pub fn of(bytes: &[u8]) -> Result<Option<Self>> {
        let unsound = |error: Error| match error.kind() {
            ErrorKind::NewerRelease => Error::rejected("it needs a newer release to be checked"),
            _ => Error::rejected("it is damaged, or does not verify under the ledger that it names"),
        };
        let bundle =
            match audit::open(std::io::Cursor::new(bytes.to_vec())).map_err(|error| unsound(error.into()))? {
                Export::Piece(_) => return Ok(None),
                Export::Bundle(_) if bytes.len() > MARK_BYTES_MAX => {
                    return Err(Error::rejected(format!("it is larger than {MARK_BYTES_MAX} bytes")));
                }
                Export::Bundle(bundle) => bundle,
            };
        let ledger = bundle.claimed_head().map_err(|error| unsound(error.into()))?.position.ledger;
        Ok(Some(Self {
            id: Hash::of_content(bytes),
            ledger,
            digests: bundle.subjects.iter().flat_map(digests_of).collect(),
            proven: bundle.verify(ledger).map_err(|error| unsound(error.into()))?,
        }))
    }

    pub fn size(&self) -> u64 {
        self.proven.head().size()
    }

    pub fn dated(&self) -> Timestamp {
        self.proven.head().time
    }

    /// Every quarantine that has borne on `digest`, and whether each still stood.
    pub fn quarantines(&self, digest: &Subject) -> Result<Vec<(QuarantineId, bool)>> {
        let lineages = self.proven.history().bearing_lineages(digest)?;
        let all = lineages.iter().flat_map(|lineage| lineage.quarantines());
        Ok(all.map(|found| (found.id(), found.is_standing())).collect())
    }

    /// The first quarantine on `digest` that forbids `request`, and its reason. `stated` is the request's name that has
    /// this digest, since only an exception for that name frees it.
    pub fn holding(
        &self,
        stated: &Subject,
        digest: &Subject,
        request: &Request,
        now: Timestamp,
    ) -> Result<Option<(QuarantineId, String)>> {
        let history = self.proven.history();
        let mut decision = Decision::new(history, history.size(), request, now);
        decision.meet(stated, &Vec::from_iter(digest.covering_keys()))?;
        let Some(id) = decision.verdict().holding.first().copied() else { return Ok(None) };
        Ok(Some((
            id,
            history.quarantine(id)?.map(|found| found.issuance().reason.clone()).unwrap_or_default(),
        )))
    }

    /// Whether it tells how the story that `earlier` told of `digest` went on. A node's key alone can sign a later
    /// head in which a quarantine never was, so being later is not enough.
    pub fn continues(&self, earlier: &Self, digest: &Subject) -> Result<bool> {
        let (history, before) = (self.proven.history(), earlier.proven.history());
        let policy = before.governance().term().id;
        if self.size() < earlier.size() || history.governance().terms().iter().all(|term| term.id != policy) {
            return Ok(false);
        }
        let own = history.bearing_lineages(digest)?;
        let is_continued = |old: &std::sync::Arc<lazaret_format::Lineage>| {
            // A class that is gone was taken off by an entry of the digest's own lineage, which is compared too.
            let Some(new) = own.iter().find(|new| new.key() == old.key()) else { return true };
            old.events().iter().all(|cited| cited.index < new.known_from() || new.events().contains(cited))
        };
        Ok(before.bearing_lineages(digest)?.iter().all(is_continued))
    }
}
