//! The format, rules and offline verifier of the Lazaret quarantine ledger.
//!
//! Nothing here touches a file, a socket or a clock, or starts a thread: bytes, keys and times are passed in.
//! `README.md` beside this crate is the specification, whose sections the comments cite.
//! To verify an export, start at [`verify`];
//! to check a bundle, at [`Bundle::verify`].
//!
//! What is documented here keeps working in every later release. What is hidden may change.

mod annex;
mod body;
mod bundle;
mod chain;
mod checkpoint;
mod citation;
mod codec;
mod correction;
mod decision;
mod entry;
mod exception;
pub mod export;
mod finding;
mod format;
mod governance;
mod hash;
mod head;
mod history;
mod kind;
pub mod limits;
mod lineage;
mod listing;
pub mod log_tree;
mod long_key;
mod map;
mod ml_dsa_cosignature;
mod policy;
mod proposal;
mod quarantine;
mod range;
mod request;
mod rules;
mod scope;
mod seal;
mod signature;
mod snapshot;
mod statement;
mod subject;
mod time;
mod verify;

pub use annex::{Annex, Beside, Deliverer, HiddenName};
pub use body::{
    Attachment, Body, Change, Counted, Delivery, Evidence, Issuance, Moderator, Origin, Outcome,
    ProcedureChange, Refusals, Release, Supersession,
};
pub use bundle::{Bundle, Proven};
pub use checkpoint::{Checkpoint, Cosignature, KeyRole, VerifierKey};
pub use citation::{Citation, QuarantineId};
pub use codec::{Bytes, DecodeError};
pub use correction::{Correction, ListingKind, Snapshot, Sweep};
pub use decision::{Verdict, decide, holding};
pub use ed25519_dalek::SigningKey;
pub use entry::{Entry, Event};
pub use exception::{Exception, Terms};
pub use finding::{Finding, Missing, Need};
pub use format::Format;
pub use governance::{Governance, Term};
pub use hash::Hash;
pub use head::{Head, HeadError, Position};
pub use history::{History, Unavailable};
pub use kind::Kind;
pub use lineage::Lineage;
pub use listing::listed_versions;
pub use long_key::LongKey;
pub use ml_dsa_cosignature::MlDsaCosignature;
pub use policy::{
    Amendment, Authority, Counting, DECLARATION, Declared, FeedbackRule, Freshness, Mandate, Per, Policy,
    PolicyError, Procedure, REMEDIATION, RULES_VERSION, Settings, Template, Witness, Witnesses, role,
};
pub use proposal::{Proposal, open_proposal, proposals_made};
pub use quarantine::Quarantine;
pub use range::{PackageRange, VersionRange};
pub use request::{Cause, RefusalRecord, Request, RequestBuilder};
pub use rules::{Rejection, is_verified, missing, missing_for_exception, replacements};
pub use scope::Scope;
pub use signature::{Authentic, PublicKey, Signature};
pub use statement::Statement;
pub use subject::{Algorithm, Key, NameError, PackageUrl, Subject, fold_actor, fold_word};
pub use time::Timestamp;
pub use verify::{Verified, VerifyError, verify};

#[doc(hidden)]
pub use {annex::Said, ml_dsa_cosignature::MlDsaVerifierKey};

use internal::*;

/// What the `lazaret` crate of the same version builds its storage on. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        bundle::{Authenticate, CitedEntry, LineageProof, Prover},
        chain::{Archive, Chain, Deliveries, InMemory, Lineages, PlainLineages, Replayed},
        decision::{Decision, LineageSummary},
        listing::range_keys,
        map::{MapProof, Node, PlainMap, branch, goes_right},
        proposal::proposing_event,
        range::{Mark, Version, VersionOrder},
        rules::{Tally, counted_since, is_countable, remedied_by, tallies},
        seal::{KeyMark, Touch},
        statement::Unsigned,
        subject::{INTAKE_NAMESPACES, is_invisible},
        time::period_text,
        verify::{Batch, CheckedEntry, Digests, Keeper, Verifier},
    };

    pub mod codec {
        pub use crate::codec::*;
    }
}
