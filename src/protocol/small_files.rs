//! The small files that people pass around: saved heads, signed statements and evidence of a fork.

use std::path::Path;

use lazaret_format::{Hash, Head, Statement, export::head_json, limits::CONTENT_BYTES_MAX};
use serde_json::{Value, json};

use super::saved;
use crate::{
    Error, Result,
    base::text::{from_base64, to_base64},
    env::files,
};

const STATEMENT_FILE_BYTES_MAX: usize = 4 * CONTENT_BYTES_MAX;
/// Of the JSON around a statement. The bytes of a statement or a head start with their own.
const STATEMENT_FILE_VERSION: u16 = 1;

fn to_file(value: &Value) -> String {
    crate::base::text::visible_json(&format!("{value:#}\n"))
}

fn read_json(path: &Path, bytes_max: usize, maker: &str, telltale: &str) -> Result<Value> {
    saved::json_in(&files::read(path, bytes_max)?, &path.to_string_lossy(), maker, telltale)
}

pub(crate) fn head_file(head: &Head) -> String {
    to_file(&head_json(head))
}

pub(crate) fn write_head(path: &Path, head: &Head) -> Result<()> {
    files::write(path, files::SHARED, head_file(head).as_bytes())
}

pub(crate) fn read_head(path: &Path) -> Result<Head> {
    saved::head_in(&files::read(path, saved::HEAD_FILE_BYTES_MAX)?, &path.to_string_lossy())
}

/// Two signed heads that no one history can hold.
pub(crate) fn write_fork(path: &Path, earlier: &Head, other: &Head) -> Result<()> {
    files::write(path, files::SHARED, to_file(&saved::fork_json(earlier, other)).as_bytes())
}

/// A signed statement, with the files that it cites.
pub(crate) struct Signed {
    pub statement: Statement,
    pub content: Vec<Vec<u8>>,
}

impl Signed {
    fn to_json(&self) -> Value {
        let statement = &self.statement;
        json!({
            "version": STATEMENT_FILE_VERSION,
            "kind": statement.body().kind(), "ledger": statement.ledger(), "time": statement.time(), "author": statement.author(),
            "body": statement.body(), "bytes": to_base64(statement.bytes()),
            "content": self.content.iter().map(to_base64).collect::<Vec<_>>(),
        })
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        files::write_new(path, files::SHARED, to_file(&self.to_json()).as_bytes())
    }

    pub fn read(path: &Path) -> Result<Self> {
        let value = read_json(path, STATEMENT_FILE_BYTES_MAX, "--key KEY … --out", "version")?;
        let parse = || {
            if value["version"].as_u64() > Some(STATEMENT_FILE_VERSION.into()) {
                return Err(Error::newer_release(
                    "a newer release wrote it, so it was not checked; upgrade this one",
                ));
            }
            let bytes = |what, value: &Value| from_base64(what, value.as_str().unwrap_or_default());
            let content = value["content"]
                .as_array()
                .into_iter()
                .flatten()
                .map(|piece| bytes("content", piece))
                .collect::<Result<_>>()?;
            let signed =
                Self { statement: Statement::decode(&bytes("statement", &value["bytes"])?)?, content };
            let is_cited = |piece: &Vec<u8>| {
                signed.statement.body().content().any(|digest| digest == Hash::of_content(piece))
            };
            if signed.to_json() != value || !signed.content.iter().all(is_cited) {
                return Err(Error::rejected(
                    "what it shows is not what was signed; get the file again from its author",
                ));
            }
            Ok(signed)
        };
        parse().map_err(|error| error.within(path.display()))
    }
}
