//! Writing marks, and the option that obeys them.

use std::path::PathBuf;

use lazaret_format::Hash;
use serde_json::json;

use super::{
    Context, Exit,
    replacing::{self, Newcomer},
    subjects,
};
use crate::{
    Error, Result,
    base::text::{joined, visible},
    client::marks::{MARK_BYTES_MAX, Marks, SUFFIX, beside},
    env::files,
};

#[derive(Clone, clap::Args)]
pub(super) struct Obedience {
    /// Also refuse what this ledger's marks prove held, and any file whose mark does not verify
    #[arg(long = "obey", env = "LAZARET_OBEY", value_name = "LEDGER_ID", value_delimiter = ',')]
    pub ledgers: Vec<Hash>,
}

impl Obedience {
    pub fn marks(&self) -> Result<Option<Marks>> {
        Marks::of_user(&self.ledgers)
    }
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Each gets a FILE.lazaret beside it
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    // A shell's `*` takes in the marks of the last run.
    let is_mark = |path: &PathBuf| arguments.files.iter().any(|other| beside(other) == *path);
    let mut named = Vec::new();
    for path in
        arguments.files.iter().filter(|path| !(path.to_string_lossy().ends_with(SUFFIX) && is_mark(path)))
    {
        named.push((path, subjects::named_file(path)?));
        replacing::check(&beside(path), &Newcomer::Extract).map_err(|_| {
            Error::input(format!(
                "{} is in the way, and is no mark; move it, or rename the file",
                beside(path).display()
            ))
        })?;
    }
    let source = context.source()?;
    let (mut values, mut lines) = (Vec::new(), Vec::new());
    for (path, subject) in named {
        let (bytes, proven) = source.bundle(std::slice::from_ref(&subject))?;
        if bytes.len() > MARK_BYTES_MAX {
            return Err(Error::input(format!(
                "the mark of {} would be over {MARK_BYTES_MAX} bytes, which refuses it everywhere; shorten its lineage with a snapshot, or hand over an export",
                path.display()
            )));
        }
        files::write(&beside(path), files::SHARED, &bytes)?;
        let lineages = proven.history().bearing_lineages(&subject)?;
        let standing =
            lineages.iter().flat_map(|lineage| lineage.quarantines()).filter(|found| found.is_standing());
        let standing = std::collections::BTreeSet::from_iter(standing.map(|found| found.id()));
        let says = if standing.is_empty() {
            "no quarantine holds its digests".into()
        } else {
            format!("held by {}", joined(&standing))
        };
        let (mark, head) = (beside(path).to_string_lossy().into_owned(), proven.head());
        lines.push(format!("{}: {says}", visible(&mark)));
        values.push(json!({
            "file": path.to_string_lossy(), "mark": mark, "subject": subject, "quarantines": standing,
            "ledger": head.position.ledger, "size": head.size(),
        }));
    }
    context.print(&json!({ "marks": values }), || lines.join("\n"))
}
