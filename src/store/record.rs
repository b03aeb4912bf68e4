//! Checksummed records, and runs of entries: the pieces of both stored copies.

use std::sync::Arc;

use lazaret_format::internal::codec;
use serde::{Serialize, de::DeserializeOwned};

pub(crate) const CHECKSUM_BYTES: usize = 16;

/// An encoded entry.
pub(crate) type EntryBytes = Arc<[u8]>;

/// Covers `place` too, so that a record found under the wrong name is damage.
pub(crate) fn checksum(place: &[u8], payload: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut checksum = [0; CHECKSUM_BYTES];
    blake3::Hasher::new().update(payload).update(place).finalize_xof().fill(&mut checksum);
    checksum
}

pub(crate) fn seal(place: &[u8], payload: &[u8]) -> Vec<u8> {
    [&checksum(place, payload), payload].concat()
}

pub(crate) fn unseal<'a>(place: &[u8], sealed: &'a [u8]) -> Option<&'a [u8]> {
    let (stored, payload) = sealed.split_first_chunk()?;
    (*stored == checksum(place, payload)).then_some(payload)
}

/// Decodes a value that we stored ourselves.
pub(crate) fn decode<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    codec::decode::<T, { 1 << 30 }>("record", bytes).ok()
}

/// Appends entries as a transparency-log entry bundle has them: a big-endian `u16` length, then the bytes.
pub(crate) fn pack(out: &mut Vec<u8>, entries: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    for entry in entries {
        out.extend((entry.as_ref().len() as u16).to_be_bytes());
        out.extend(entry.as_ref());
    }
}

pub(crate) fn unpack(mut bytes: &[u8]) -> Option<Vec<EntryBytes>> {
    let mut entries = Vec::new();
    while !bytes.is_empty() {
        let (length, rest) = bytes.split_first_chunk()?;
        let (entry, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        entries.push(entry.into());
        bytes = rest;
    }
    Some(entries)
}
