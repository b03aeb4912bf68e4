//! BLAKE3, keyed with a separate domain for each use.
//!
//! See section 2 of the specification.

use crate::codec::bytes32;

bytes32! {
    /// A 32-byte digest.
    Hash
}

impl Hash {
    /// All zeros: entry 0's predecessor and ledger id, and the empty map.
    pub const ZERO: Self = Self([0; 32]);

    /// Plain BLAKE3, as `b3sum` prints it.
    pub fn of_content(bytes: &[u8]) -> Self {
        Self(*blake3::hash(bytes).as_bytes())
    }
}

/// A BLAKE3 key: an ASCII label padded with zeros.
pub(crate) struct Domain(pub(crate) [u8; 32]);

pub(crate) const STATEMENT: Domain = Domain::new("lazaret v1 statement");
pub(crate) const EVENT: Domain = Domain::new("lazaret v1 event");
pub(crate) const ENTRY: Domain = Domain::new("lazaret v1 entry");
pub(crate) const HEAD: Domain = Domain::new("lazaret v1 head");
pub(crate) const POLICY: Domain = Domain::new("lazaret v1 policy");
pub(crate) const TEMPLATE: Domain = Domain::new("lazaret v1 template");
pub(crate) const KEY: Domain = Domain::new("lazaret v1 key");
pub(crate) const TIP: Domain = Domain::new("lazaret v1 tip");
pub(crate) const MAP_LEAF: Domain = Domain::new("lazaret v1 map leaf");
pub(crate) const MAP_BRANCH: Domain = Domain::new("lazaret v1 map branch");
pub(crate) const BATCH: Domain = Domain::new("lazaret v1 batch");
pub(crate) const KEY_ID: Domain = Domain::new("lazaret v1 key id");
pub(crate) const SETTINGS: Domain = Domain::new("lazaret v1 settings");
pub(crate) const SNAPSHOT: Domain = Domain::new("lazaret v1 snapshot");

impl Domain {
    const fn new(label: &str) -> Self {
        let mut key = [0; 32];
        key.split_at_mut(label.len()).0.copy_from_slice(label.as_bytes());
        Self(key)
    }

    pub(crate) fn hash(&self, bytes: &[u8]) -> Hash {
        Hash(*blake3::keyed_hash(&self.0, bytes).as_bytes())
    }

    pub(crate) fn pair(&self, left: &[u8; 32], right: &[u8; 32]) -> Hash {
        self.hash([*left, *right].as_flattened())
    }

    /// What a key signs to vouch for `digest`: the domain, then the digest.
    pub(crate) fn message(&self, digest: &Hash) -> [u8; 64] {
        let mut message = [0; 64];
        message[..32].copy_from_slice(&self.0);
        message[32..].copy_from_slice(&digest.0);
        message
    }
}
