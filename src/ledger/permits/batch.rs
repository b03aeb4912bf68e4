//! Recorded permits as content. `docs/permits.md` describes these bytes.
//!
//! A batch does not say who asked. What may tell that is in a second piece, under salted digests that the batch holds.

use std::collections::{BTreeSet, HashMap, hash_map::Entry};

use lazaret_format::{Hash, HiddenName, Key, Request, Subject, Timestamp};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::json;

use crate::{
    Error, Result,
    base::text::{from_base64, to_base64},
};

/// The topics of notes.
pub(crate) mod topic {
    pub const ON: &str = "permits.on";
    pub const OFF: &str = "permits.off";
    pub const BATCH: &str = "permits.batch";
    /// It directly follows its batch.
    pub const DETAILS: &str = "permits.details";
    /// The details of an earlier batch, without those that were erased.
    pub const DETAILS_LEFT: &str = "permits.details-left";
    /// The content that it cites was destroyed on purpose.
    pub const ERASED: &str = "erasure.destroyed";
}

/// How a guarded host's permits come.
pub(crate) const VIA_GUARD: &str = "guard";
const VERSION: u16 = 1;
const BATCH_START: &str = r#"{"lazaret_permits":"#;
const DETAILS_START: &str = r#"{"lazaret_details_of":"#;

/// The digest of all of a permit's details, and then that of its actor alone, which outlasts the erasure of someone else.
pub(crate) type Digests = Vec<Hash>;

/// One request that was allowed. `D` is its [`Details`], or their [`Digests`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Allowed<D> {
    pub time: Timestamp,
    /// The size of the head that it was decided under.
    pub size: u64,
    pub subjects: Vec<Subject>,
    pub action: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub consumer: Option<String>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub classes: BTreeSet<String>,
    /// The way that it was asked, such as `api` or `proxy/npm`.
    pub via: String,
    pub details: Option<D>,
}

/// All that may tell who asked.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Details {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor: Option<String>,
    /// The name of the token that asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
    /// The name of the token that brought the record from another machine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delivered_by: Option<String>,
    /// The file on a guarded host.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
}

impl Details {
    pub fn texts(&self) -> impl Iterator<Item = &String> {
        [&self.actor, &self.token, &self.delivered_by, &self.path].into_iter().flatten()
    }
}

impl<D> Allowed<D> {
    pub fn request(&self, actor: Option<String>) -> Result<Request> {
        let (first, rest) = self.subjects.split_first().ok_or_else(|| Error::input("it names no subject"))?;
        let asked = Request::to(&self.action, first.clone()).also_named(rest.iter().cloned());
        let asked = asked.optional_consumer(self.consumer.clone()).classes(self.classes.iter().cloned());
        Ok(asked.optional_actor(actor).build()?)
    }

    fn with<E>(&self, details: Option<E>) -> Allowed<E> {
        Allowed {
            time: self.time,
            size: self.size,
            subjects: self.subjects.clone(),
            action: self.action.clone(),
            consumer: self.consumer.clone(),
            classes: self.classes.clone(),
            via: self.via.clone(),
            details,
        }
    }
}

impl Allowed<Digests> {
    /// The most of its details that `known` has.
    pub fn details_in<'a>(&self, known: &'a HashMap<Hash, Details>) -> Option<&'a Details> {
        self.details.iter().flatten().find_map(|digest| known.get(digest))
    }
}

/// An enforcement point's word that it recorded for a time, and what it lost.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Coverage {
    pub point: String,
    pub since: Timestamp,
    pub until: Timestamp,
    /// Permits that found no room.
    #[serde(default)]
    pub lost: u64,
    /// How often a process there died while it recorded. Each death loses the permits of its last moment.
    #[serde(default)]
    pub crashes: u64,
}

/// A batch on its way to the node that records it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Delivery {
    pub coverage: Coverage,
    pub permits: Vec<Allowed<Details>>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    lazaret_permits: u16,
    coverage: Coverage,
    /// The first four bytes of each subject's keys, sorted, so that a search can pass over the rest.
    keys: String,
}

fn line(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(value).map_err(Error::unavailable)? + "\n")
}

/// The first line's value, and the other lines.
fn split<T: DeserializeOwned>(content: &[u8]) -> Option<(T, &str)> {
    let (first, rest) = str::from_utf8(content).ok()?.split_once('\n')?;
    Some((serde_json::from_str(first).ok()?, rest))
}

fn short(key: &Key) -> [u8; 4] {
    std::array::from_fn(|position| key.0[position])
}

/// Whether some content is a batch or its details, going by how it starts.
pub(crate) fn is_about_permits(content: &[u8]) -> bool {
    [BATCH_START, DETAILS_START].iter().any(|start| content.starts_with(start.as_bytes()))
}

impl Delivery {
    /// The batch, and its details if it has any.
    pub fn encode(&self, mut new_salt: impl FnMut() -> Result<Hash>) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let subjects = self.permits.iter().flat_map(|permit| &permit.subjects);
        let keys = BTreeSet::from_iter(subjects.flat_map(Subject::covering_keys).map(|key| short(&key)));
        let keys = to_base64(Vec::from_iter(keys).concat());
        let mut batch = line(&Header { lazaret_permits: VERSION, coverage: self.coverage.clone(), keys })?;
        let (mut digests, mut hidden) = (HashMap::new(), Vec::new());
        for permit in &self.permits {
            let all = permit.details.clone().unwrap_or_default();
            let mut parts = vec![all.clone(), Details { actor: all.actor, ..Details::default() }];
            parts.dedup();
            let mut cited = Digests::new();
            for details in parts.into_iter().filter(|details| details.texts().next().is_some()) {
                cited.push(match digests.entry(details) {
                    Entry::Occupied(known) => *known.get(),
                    Entry::Vacant(new) => {
                        let name = serde_json::to_string(new.key()).map_err(Error::unavailable)?;
                        *new.insert(hidden.push_mut(HiddenName { salt: new_salt()?, name }).digest())
                    }
                });
            }
            batch += &line(&permit.with((!cited.is_empty()).then_some(cited)))?;
        }
        let details = HiddenDetails { batch: Hash::of_content(batch.as_bytes()), hidden };
        Ok((batch.into_bytes(), details.encode()?))
    }
}

/// A batch whose permits are yet to be read.
pub(crate) struct Batch<'a> {
    pub coverage: Coverage,
    keys: Vec<u8>,
    lines: &'a str,
}

impl<'a> Batch<'a> {
    /// `None` unless it is a batch of a version that this release knows.
    pub fn read(content: &'a [u8]) -> Option<Self> {
        let (header, lines) =
            split::<Header>(content).filter(|(header, _)| header.lazaret_permits == VERSION)?;
        Some(Self { coverage: header.coverage, keys: from_base64("keys", &header.keys).ok()?, lines })
    }

    pub fn may_have_any(&self, keys: &ShortKeys) -> bool {
        self.keys.as_chunks().0.iter().any(|key| keys.0.contains(key))
    }

    /// `None` if any cannot be read.
    pub fn permits(&self) -> Option<Vec<Allowed<Digests>>> {
        self.lines.lines().map(|line| serde_json::from_str(line).ok()).collect()
    }
}

/// Keys as a batch lists them.
pub(crate) struct ShortKeys(BTreeSet<[u8; 4]>);

impl FromIterator<Key> for ShortKeys {
    fn from_iter<I: IntoIterator<Item = Key>>(keys: I) -> Self {
        Self(keys.into_iter().map(|key| short(&key)).collect())
    }
}

/// The details of one batch.
pub(crate) struct HiddenDetails {
    pub batch: Hash,
    pub hidden: Vec<HiddenName>,
}

impl HiddenDetails {
    pub fn read(content: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct First {
            lazaret_details_of: Hash,
        }
        let (first, lines) = split::<First>(content)?;
        let read = |line| serde_json::from_str(line).ok().map(|(salt, name)| HiddenName { salt, name });
        Some(Self {
            batch: first.lazaret_details_of,
            hidden: lines.lines().map(read).collect::<Option<_>>()?,
        })
    }

    /// `None` if there are none.
    pub fn encode(&self) -> Result<Option<Vec<u8>>> {
        let mut text = line(&json!({ "lazaret_details_of": self.batch }))?;
        for hidden in &self.hidden {
            text += &line(&(hidden.salt, &hidden.name))?;
        }
        Ok((!self.hidden.is_empty()).then(|| text.into_bytes()))
    }

    pub fn open(hidden: &HiddenName) -> Option<Details> {
        serde_json::from_str(&hidden.name).ok()
    }

    /// Each under the digest that the batch has for it, so that none can be changed unseen.
    pub fn by_digest(&self) -> HashMap<Hash, Details> {
        self.hidden.iter().filter_map(|hidden| Some((hidden.digest(), Self::open(hidden)?))).collect()
    }
}
