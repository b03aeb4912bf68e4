//! Keeps outside JSON cheap. Parsed, tiny values take a hundred times the room of their text.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::{Error, Result};

/// Arrays and objects inside each other. It is serde_json's limit, which that skips for ignored members.
const NESTING_MAX: usize = 127;
/// A full batch of the largest requests has about two thirds of this.
const BODY_VALUES_MAX: usize = 100_000;

/// Refuses JSON that nests too deep or has too many values, without parsing it.
pub(crate) fn check_shape(what: &str, json: &[u8], values_max: usize) -> Result<()> {
    // A single question is too short to need following.
    if json.len() <= (2 * NESTING_MAX).min(values_max) {
        return Ok(());
    }
    let mut bytes = json.iter();
    let mut depth = 0_usize;
    let mut values = 0;
    let mut is_in_string = false;
    while let Some(byte) = bytes.next() {
        match (byte, is_in_string) {
            (b'"', _) => is_in_string = !is_in_string,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) => (depth, values) = (depth + 1, values + 1),
            (b',', false) => values += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => continue,
        }
        if depth > NESTING_MAX {
            return Err(Error::input(format!(
                "{what} nests more than {NESTING_MAX} levels deep; flatten it"
            )));
        }
        if values > values_max {
            return Err(too_many_values(what, values_max));
        }
    }
    Ok(())
}

pub(crate) fn too_many_values(what: &str, values_max: usize) -> Error {
    Error::input(format!("{what} holds more than {values_max} values; split it"))
}

/// A JSON value that stays in memory for long, and so is kept as its text.
pub(crate) struct Compact(String);

impl Compact {
    pub fn of(value: &Value) -> Self {
        Self(value.to_string())
    }

    pub fn text(&self) -> &str {
        &self.0
    }
}

impl Serialize for Compact {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::from_str::<Value>(&self.0).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Compact {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer).map(|value| Self::of(&value))
    }
}

/// Reads the body of a request.
pub(crate) fn parse_body<'a, T: serde::Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    // serde would also read a struct from an array, by position.
    if bytes.trim_ascii_start().first() != Some(&b'{') {
        return Err(Error::input("the body must be a JSON object"));
    }
    check_shape("the body", bytes, BODY_VALUES_MAX)?;
    serde_json::from_slice(bytes)
        .map_err(|error| Error::input(format!("the body is not the JSON that this route takes: {error}")))
}
