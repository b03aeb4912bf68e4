//! The bodies of the native API, shared by the server and the client.

use lazaret_format::{
    Bundle, Citation, Hash, Key, Request, Subject, internal::codec, limits::BUNDLE_BYTES_MAX,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    Error, Permit, Receipt, Refusal, Result,
    inspect::{QuarantineView, Resolution},
    ledger::freshness::ANY_ACTION,
    names::doubt::Doubt,
};

/// Requests in one batch of decisions, statements in one submission, and subjects in one bundle.
pub(crate) const BATCH_ITEMS_MAX: usize = 1_000;
/// Any JSON body.
pub(crate) const BODY_BYTES_MAX: usize = 4 << 20;
/// Comes with a bundle, and is `true` if its proofs settle a request as the server would.
pub(crate) const SUFFICIENT_HEADER: &str = "lazaret-sufficient";

pub(crate) fn check_batch<T>(items: &[T]) -> Result<()> {
    if items.len() > BATCH_ITEMS_MAX {
        Err(Error::input(format!("a batch holds at most {BATCH_ITEMS_MAX} items; send several")))
    } else {
        Ok(())
    }
}

/// A bundle as a file, unless it is too large for any reader.
pub(crate) fn bundle_file(bundle: &Bundle) -> Result<Vec<u8>> {
    match codec::encode(bundle).len() {
        ..=BUNDLE_BYTES_MAX => Ok(bundle.to_file()),
        length => Err(Error::unavailable(format!(
            "the proof would take {length} bytes, and a bundle holds at most {BUNDLE_BYTES_MAX}; use the ledger's folder, a follower or a whole export instead"
        ))),
    }
}

/// May this actor take this action on this artifact?
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Question {
    /// A subject's name, such as `sha256:HEX` or `pkg:npm/left-pad@1.3.0`.
    #[schema(example = "pkg:npm/left-pad@1.3.0")]
    pub subject: String,
    /// Other names of the same artifact.
    #[serde(default)]
    pub names: Vec<String>,
    /// If it is missing, every scope's list of actions matches.
    pub action: Option<String>,
    pub actor: Option<String>,
    pub consumer: Option<String>,
    #[serde(default)]
    pub classes: Vec<String>,
    /// Decide only under a head with at least this many entries.
    #[serde(default)]
    pub at_least: u64,
    /// Describe each quarantine in `details`.
    #[serde(default)]
    pub explain: bool,
}

impl Question {
    pub fn of(request: &Request, explain: bool) -> Self {
        Self {
            subject: request.subjects()[0].to_string(),
            names: request.subjects()[1..].iter().map(ToString::to_string).collect(),
            action: Some(request.action().into()),
            actor: request.actor().map(String::from),
            consumer: request.consumer().map(String::from),
            classes: request.classes().iter().cloned().collect(),
            at_least: 0,
            explain,
        }
    }

    pub fn to_request(&self) -> Result<Request> {
        let names = self.names.iter().map(|name| name.parse()).collect::<Result<Vec<Subject>, _>>()?;
        let request = Request::to(self.action.as_deref().unwrap_or(ANY_ACTION), self.subject.parse()?)
            .also_named(names);
        Ok(request
            .optional_actor(self.actor.clone())
            .optional_consumer(self.consumer.clone())
            .classes(self.classes.clone())
            .build()?)
    }
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Questions {
    pub requests: Vec<Question>,
    /// Decide only under a head with at least this many entries.
    #[serde(default)]
    pub at_least: u64,
}

/// The answer to one request.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Decision {
    pub subject: String,
    pub allowed: bool,
    /// `allowed`, `quarantined`, `stale-head` or `undecided`.
    pub reason: String,
    /// For a refusal, the cause in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    pub quarantines: Vec<String>,
    /// The entry that records the refusal; null while it is not on the chain.
    pub recorded: Option<u64>,
    /// The ledger that decided, and the size of its head.
    pub ledger: String,
    pub size: u64,
    /// How much longer an "allowed" holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_for_ms: Option<u64>,
    /// What an "allowed" leaves open, if the subject is not one exact version of its package.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unchecked: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub details: Vec<QuarantineView>,
}

impl Decision {
    pub fn of(decided: &Result<Permit, Refusal>) -> Self {
        let allowed = |request: &Request, ledger: Hash, size| Self {
            subject: request.subjects()[0].to_string(),
            allowed: true,
            reason: "allowed".into(),
            message: None,
            quarantines: Vec::new(),
            recorded: None,
            ledger: ledger.to_string(),
            size,
            valid_for_ms: None,
            unchecked: None,
            details: Vec::new(),
        };
        match decided {
            Ok(permit) => Self {
                valid_for_ms: Some(permit.remaining().as_millis() as u64),
                unchecked: Doubt::about(&permit.request().subjects()[0]).map(|doubt| doubt.words().into()),
                ..allowed(permit.request(), permit.ledger(), permit.size())
            },
            Err(refusal) => Self {
                allowed: false,
                reason: refusal.reason.code().into(),
                message: Some(refusal.explanation()),
                quarantines: refusal.quarantines().iter().map(ToString::to_string).collect(),
                recorded: refusal.recorded,
                ..allowed(&refusal.request, refusal.ledger, refusal.size)
            },
        }
    }
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Decisions {
    pub decisions: Vec<Decision>,
}

/// Signed statements to record.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Submission {
    /// Each statement's bytes, in base64.
    pub statements: Vec<String>,
    /// Record those that the rules accept even if others fail. By default it is all or none.
    #[serde(default)]
    pub each: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Receipts {
    /// For each statement: `index`, `digest`, `repeat` and, for a release attempt, `missing`; or `error`, `kind` and `rule`.
    #[schema(value_type = Vec<Object>)]
    pub receipts: Vec<Outcome>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Outcome {
    Recorded(Receipt),
    Failed(Error),
}

/// The subjects that a bundle is wanted for.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct BundleOrder {
    #[serde(default)]
    pub subjects: Vec<String>,
    /// Also the subjects of this quarantine.
    pub quarantine: Option<String>,
    /// Under the newest head, whatever its date and cosignatures. Decide nothing by such a bundle.
    #[serde(default)]
    pub newest: bool,
}

/// Where a served folder's ledger stands.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub ledger: Hash,
    pub size: u64,
    /// The entries that give its policies: entry 0, then each later one's proposal and enactment.
    pub governing: Vec<u64>,
}

/// The lineages whose entries are wanted, as they stood at a size.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LineageOrder {
    pub keys: Vec<Key>,
    pub size: u64,
}

/// The entries whose events are wanted.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EventOrder {
    pub indexes: Vec<u64>,
}

/// A resolution with no proof, and the head that it was worked out under.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Resolved {
    pub resolution: Resolution,
    pub head: serde_json::Value,
}

/// Refusals that were decided elsewhere. The rules check each against the state that it claims.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Deliveries {
    /// Each is the encoded body of a `refused` entry, in base64.
    pub batches: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct ConsistencyProof {
    /// RFC 6962 hashes, in hex.
    #[schema(value_type = Vec<String>)]
    pub proof: Vec<Hash>,
}

/// Receipts to prove.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct InclusionOrder {
    /// Each receipt's `index` and `digest`.
    #[schema(value_type = Vec<Object>)]
    pub entries: Vec<Citation>,
    /// The size of the head to prove them under.
    pub size: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Inclusions {
    pub inclusions: Vec<Inclusion>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub(crate) struct Inclusion {
    /// The entry's bytes, in base64.
    pub entry: String,
    /// RFC 6962 hashes, in hex.
    #[schema(value_type = Vec<String>)]
    pub proof: Vec<Hash>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct FollowersSeen {
    pub followers: Vec<FollowerSeen>,
}

/// The followers that use one token.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct FollowerSeen {
    /// The token's name.
    pub name: String,
    /// How many entries the last of them to ask had.
    pub size: u64,
    /// How long ago that was.
    pub silent_ms: u64,
    /// The version of the latest format that all of them read, going by the last ten minutes in which any asked.
    pub newest_version: u16,
}

/// The proposals that await enactment, oldest first.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct OpenProposals {
    pub proposals: Vec<OpenProposal>,
    /// Whether older ones were left out.
    pub more: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct OpenProposal {
    /// Its id.
    pub proposal: String,
    /// The governors who have approved it.
    pub approvers: Vec<String>,
    /// The encoded event that proposed it and, in format 2, those of its approvals, in base64.
    pub events: Vec<String>,
}

/// Where a note went.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Recorded {
    /// Its entry.
    pub index: u64,
}
