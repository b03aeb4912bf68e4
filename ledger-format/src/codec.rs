//! The one canonical encoding: bincode with fixed-width little-endian integers.
//!
//! See section 1 of the specification.

use bincode::{config::Config, enc::write::Writer, error::EncodeError};
use serde::{Serialize, de::DeserializeOwned};

use crate::Format;

/// The version that exports start with, and the statements, entries and heads of format 1.
pub const VERSION: u16 = 1;

/// Why bytes could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    #[error("the {what} has format version {version}; {}", who_reads(*.version))]
    Newer { what: &'static str, version: u16 },
    #[error("the {what} is malformed: {detail}")]
    Malformed { what: &'static str, detail: String },
    #[error("its statement's signature is wrong")]
    Signature,
}

fn who_reads(version: u16) -> &'static str {
    match Format::is_draft(version) {
        true => "that was an unstable draft, and only the release that wrote it can read it",
        false => "a newer release of Lazaret is needed to read it",
    }
}

impl DecodeError {
    pub(crate) fn malformed(what: &'static str, detail: impl ToString) -> Self {
        Self::Malformed { what, detail: detail.to_string() }
    }
}

fn config<const LIMIT: usize>() -> impl Config {
    bincode::config::standard().with_little_endian().with_fixed_int_encoding().with_limit::<LIMIT>()
}

/// The canonical bytes of a value.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    encode_with_room(value, 512)
}

pub(crate) fn encode_with_room<T: Serialize + ?Sized>(value: &T, room: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(room);
    append(&mut bytes, value);
    bytes
}

/// Adds the canonical bytes of a value to `bytes`.
pub(crate) fn append<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) {
    bincode::serde::encode_into_std_write(value, bytes, config::<0>())
        .expect("every type of the format encodes into memory");
}

/// Whether `bytes` are the canonical bytes of `value`.
fn is_encoding_of<T: Serialize>(value: &T, bytes: &[u8]) -> bool {
    /// What has yet to be written.
    struct Expected<'a>(&'a [u8]);

    impl Writer for Expected<'_> {
        #[inline]
        fn write(&mut self, written: &[u8]) -> Result<(), EncodeError> {
            self.0 = self.0.strip_prefix(written).ok_or(EncodeError::UnexpectedEnd)?;
            Ok(())
        }
    }

    let mut expected = Expected(bytes);
    bincode::serde::encode_into_writer(value, &mut expected, config::<0>()).is_ok() && expected.0.is_empty()
}

/// Reads a value of at most `LIMIT` bytes, accepting only its canonical encoding.
pub fn decode<T: Serialize + DeserializeOwned, const LIMIT: usize>(
    what: &'static str,
    bytes: &[u8],
) -> Result<T, DecodeError> {
    match decode_start::<T, LIMIT>(what, bytes)? {
        (value, []) => Ok(value),
        _ => Err(not_canonical(what)),
    }
}

/// Like [`decode`], for a value that others follow. It also gives the bytes after it.
pub(crate) fn decode_start<'a, T: Serialize + DeserializeOwned, const LIMIT: usize>(
    what: &'static str,
    bytes: &'a [u8],
) -> Result<(T, &'a [u8]), DecodeError> {
    if bytes.len() > LIMIT {
        return Err(DecodeError::malformed(what, format!("it is longer than {LIMIT} bytes")));
    }
    let (value, length) =
        bincode::serde::decode_from_slice::<T, _>(bytes, config::<LIMIT>()).map_err(|error| match error {
            // bincode prints every error in its debug form.
            bincode::error::DecodeError::OtherString(detail) => DecodeError::malformed(what, detail),
            bincode::error::DecodeError::UnexpectedEnd { .. } => {
                DecodeError::malformed(what, "it ends early")
            }
            other => DecodeError::malformed(what, other),
        })?;
    let (read, rest) = bytes.split_at(length);
    // bincode alone accepts unsorted or repeated keys.
    if is_encoding_of(&value, read) { Ok((value, rest)) } else { Err(not_canonical(what)) }
}

pub(crate) fn not_canonical(what: &'static str) -> DecodeError {
    DecodeError::malformed(what, "its encoding is not canonical")
}

/// The format of the statement, entry or head in `bytes`.
pub(crate) fn format_of(what: &'static str, bytes: &[u8]) -> Result<Format, DecodeError> {
    let known = bytes.first_chunk().copied().map(u16::from_le_bytes).and_then(Format::of_version);
    known.map_or_else(|| check_version(what, bytes).map(|()| Format::One), Ok)
}

/// Checks that `bytes` start with [`VERSION`].
pub(crate) fn check_version(what: &'static str, bytes: &[u8]) -> Result<(), DecodeError> {
    match bytes.first_chunk().copied().map(u16::from_le_bytes) {
        Some(VERSION) => Ok(()),
        Some(version) if version > VERSION => Err(DecodeError::Newer { what, version }),
        _ => Err(DecodeError::malformed(what, "it does not start with a version")),
    }
}

/// Fails only if `bytes` start with a version that is too high. Any other fault is left to decoding.
pub(crate) fn check_not_newer(what: &'static str, bytes: &[u8]) -> Result<(), DecodeError> {
    match format_of(what, bytes) {
        Err(newer @ DecodeError::Newer { .. }) => Err(newer),
        _ => Ok(()),
    }
}

/// Bytes that are counted in the canonical encoding, and hex everywhere else.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(pub Vec<u8>);

impl Serialize for Bytes {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&hex::encode(&self.0))
        } else {
            serializer.serialize_bytes(&self.0)
        }
    }
}

impl<'de> serde::Deserialize<'de> for Bytes {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            hex::decode(String::deserialize(deserializer)?).map(Self).map_err(serde::de::Error::custom)
        } else {
            Vec::deserialize(deserializer).map(Self)
        }
    }
}

/// 64 hex digits as bytes. The `hex` crate branches on each digit, which is slow for the random digits of a digest.
pub(crate) fn from_hex(text: &str) -> Option<[u8; 32]> {
    let digits: &[u8; 64] = text.as_bytes().try_into().ok()?;
    // A letter has the bit 64, and its low bits are 9 short of its value.
    let value = |digit: u8| (digit & 15) + 9 * (digit >> 6);
    let is_hex = digits.iter().fold(true, |so_far, digit| so_far & digit.is_ascii_hexdigit());
    is_hex.then(|| std::array::from_fn(|at| value(digits[2 * at]) << 4 | value(digits[2 * at + 1])))
}

/// Defines a 32-byte value that is raw in the canonical encoding and hex everywhere else.
macro_rules! bytes32 {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; 32]);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&hex::encode(self.0))
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }

        impl std::str::FromStr for $name {
            type Err = &'static str;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $crate::codec::from_hex(text.trim()).map(Self).ok_or("expected 64 hex digits")
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    return serializer.collect_str(self);
                }
                // The same bytes as the array, in two steps instead of thirty-two.
                let (halves, _) = self.0.as_chunks::<16>();
                (u128::from_le_bytes(halves[0]), u128::from_le_bytes(halves[1])).serialize(serializer)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                if deserializer.is_human_readable() {
                    return String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom);
                }
                let (low, high) = <(u128, u128)>::deserialize(deserializer)?;
                let mut bytes = [0; 32];
                bytes[..16].copy_from_slice(&low.to_le_bytes());
                bytes[16..].copy_from_slice(&high.to_le_bytes());
                Ok(Self(bytes))
            }
        }
    };
}
pub(crate) use bytes32;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_as_the_hex_crate_reads_it() {
        for (at, character) in (0..64).flat_map(|at| ('\0'..='\u{ff}').map(move |character| (at, character)))
        {
            let mut text = "0123456789abcdefABCDEF".repeat(3)[..65 - character.len_utf8()].to_string();
            text.remove(at.min(text.len() - 1));
            text.insert(at.min(text.len()), character);
            assert_eq!(from_hex(&text).map(Vec::from), hex::decode(&text).ok(), "{text:?}");
        }
        assert_eq!([62, 63, 65, 66].map(|length| from_hex(&"a".repeat(length))), [None; 4]);
    }
}
