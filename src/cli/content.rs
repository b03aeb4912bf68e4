//! Writing out one piece of content, such as an evidence file.

use std::path::{Path, PathBuf};

use lazaret_format::{
    Hash,
    export::{Export, Item},
    limits::CONTENT_BYTES_MAX,
};
use reqwest::Method;
use serde_json::json;

use super::{
    Context, Exit, output,
    replacing::{self, Newcomer},
    verify,
};
use crate::{
    ContentStore, Error, ErrorKind, Options, Result,
    base::text::{counted, visible},
    client::{self, Connection, source::trust_needed},
    env::files,
    ledger::audit::Audited,
    names::pasted::unwrapped,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Its BLAKE3 digest, as `lazaret show` gives it
    digest: String,
    /// The file to write. It is never made executable, since evidence can be the malware itself
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub(super) fn run(Arguments { digest, out }: Arguments, context: &Context) -> Result<Exit> {
    let typed = unwrapped(&digest).to_lowercase();
    let digest: Hash = typed.strip_prefix("blake3:").unwrap_or(&typed).parse().map_err(|_| {
        Error::input(format!(
            "{digest:?} is no BLAKE3 digest; `lazaret show ID` gives that of each evidence file"
        ))
    })?;
    replacing::check(&out, &Newcomer::Extract)?;
    context.barred.clone().map_or(Ok(()), Err)?;
    let bytes = match context.ledger.to_str().filter(|text| client::is_url(text)) {
        Some(url) => fetch(url, &digest, context)?,
        None if context.ledger.is_file() => extract(&context.ledger, &digest, context)?,
        None => {
            let folder = context.folder()?;
            folder.require_open().and_then(|()| folder.require_ledger())?;
            ContentStore::of(&folder).get(&digest)?
        }
    };
    files::write(&out, files::SECRET, &bytes)?;
    let shown = out.to_string_lossy();
    context.print(&json!({ "digest": digest, "bytes": bytes.len(), "file": shown }), || {
        format!("Wrote {} to {}. They match the digest.", counted(bytes.len(), "byte"), visible(&shown))
    })
}

fn fetch(url: &str, digest: &Hash, context: &Context) -> Result<Vec<u8>> {
    let server = Connection::to_url(url, context.token.clone(), &Options::default())?;
    let answer = server.send(server.request(Method::GET, &format!("/api/v1/content/{digest}")))?;
    Some(client::body_of(answer, CONTENT_BYTES_MAX)?)
        .filter(|bytes| Hash::of_content(bytes) == *digest)
        .ok_or_else(|| Error::rejected("the server sent other content than that; tell its operator"))
}

/// An export that starts at the founding is verified too, which shows that this ledger cites the content.
fn extract(path: &Path, digest: &Hash, context: &Context) -> Result<Vec<u8>> {
    let trust = context.trust.ok_or_else(|| trust_needed("an export"))?;
    let open = || match verify::open(
        path,
        &output::progress("reading", path.metadata().map_or(0, |found| found.len()), true),
    )? {
        Export::Piece(piece) => Ok(*piece),
        Export::Bundle(_) => {
            Err(Error::input("a bundle has no content; ask for an export made --with-content"))
        }
    };
    let mut piece = open()?;
    match piece.first {
        0 => drop(Audited::verify(vec![open()?], trust, &[])?),
        _ => output::remark(
            "warning",
            "this is a later piece of an export, so only the content's digest was checked; verify the pieces together",
        ),
    }
    while let Some(item) = piece.next_item()? {
        if let Item::Content(found, bytes) = item
            && found == *digest
        {
            return Ok(bytes);
        }
    }
    Err(Error::new(
        ErrorKind::NotFound,
        format!(
            "this export does not have the content {digest}; check the digest, or ask for an export made --with-content"
        ),
    ))
}
