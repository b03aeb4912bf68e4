//! What is in the small files that people save, wherever their bytes came from.

use lazaret_format::{
    Head,
    export::{head_from_json, head_json},
    limits::ENTRY_BYTES_MAX,
};
use serde_json::{Value, json};

use crate::{
    Error, Result,
    base::{encoding::decode_text, json::check_shape},
};

pub(crate) const HEAD_FILE_BYTES_MAX: usize = 1 << 20;

/// The JSON in the file `name`. `telltale` is a field that only the files of `maker` have.
pub(crate) fn json_in(bytes: &[u8], name: &str, maker: &str, telltale: &str) -> Result<Value> {
    let text = match decode_text(bytes) {
        // A binary file is the wrong one, and the advice to save it as UTF-8 would only spoil it.
        Err(_) if bytes.contains(&0) => String::new(),
        decoded => decoded.map_err(|error| error.within(name))?,
    };
    check_shape("it", text.as_bytes(), ENTRY_BYTES_MAX).map_err(|error| error.within(name))?;
    let value = serde_json::from_str::<Value>(&text)
        .ok()
        .filter(|value| value["bytes"].is_string() && value.get(telltale).is_some());
    value.ok_or_else(|| {
        Error::input(format!("{name} is not a file that `{maker}` wrote, or is incomplete; check the path"))
    })
}

/// The head in the file `name`.
pub(crate) fn head_in(bytes: &[u8], name: &str) -> Result<Head> {
    let mut value = json_in(bytes, name, "lazaret head --out", "size")?;
    // `lazaret head --json` adds this to what a saved head has.
    let format = value.as_object_mut().and_then(|fields| fields.remove("format"));
    let head = head_from_json(&value).map_err(|error| Error::from(error).within(name))?;
    if format.is_some_and(|format| format != head.format().number()) {
        return Err(Error::input(format!(
            "{name}: its \"format\" disagrees with its bytes; save the head again"
        )));
    }
    Ok(head)
}

/// Two signed heads that no one history can hold.
pub(crate) fn fork_json(earlier: &Head, other: &Head) -> Value {
    json!({ "fork": earlier.position.ledger, "heads": [head_json(earlier), head_json(other)] })
}
