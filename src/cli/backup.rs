//! Backing up a ledger's folder, and restoring one.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::{Context, Exit, output};
use crate::{
    Result,
    backup::{self, Outcome},
    base::text::{counted, joined, shell_word, visible},
    http::stand_in,
    store::Folder,
};

/// What a restore cannot bring back, however whole the backup is.
const NOT_IN_A_BACKUP: [&str; 3] = [
    "entries that came after it; before any other command, add the newest copy that exists with `lazaret repair --from FILE|URL`",
    "changes to tokens that came after it, so a token revoked since works again; see `lazaret token list`",
    "the server's configuration, the files that it names, TLS keys and the authorities' keys",
];

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Copy all that the ledger's folder needs, its keys included, to a new folder
    Backup {
        /// The folder to make. It appears only once the backup is whole
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Fill an empty folder from a backup, and say what is still missing
    Restore {
        /// A folder that `lazaret backup` made
        #[arg(long, value_name = "DIR")]
        from: PathBuf,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let folder = context.folder()?;
    match command {
        Command::Backup { out } => {
            let outcome = backup::back_up(&folder, &out, context.trust, Some(stand_in::open))?;
            let name = out.to_string_lossy();
            let mut value = value_of(&outcome);
            value["backup"] = json!(name);
            context.print(&value, || {
                let mut rows = rows_of(&outcome);
                rows.push(("check with", format!("lazaret verify --ledger {}", shell_word(&name))));
                format!(
                    "Backed up {} to {}\n{}It holds secrets, so keep it as private as the ledger's folder.",
                    counted(outcome.head.size(), "entry"),
                    visible(&name),
                    output::fields(rows)
                )
            })
        }
        Command::Restore { from } => {
            let outcome = backup::restore(&Folder::new(from), &folder, context.trust)?;
            let mut value = value_of(&outcome);
            value["not_in_a_backup"] = json!(NOT_IN_A_BACKUP);
            context.print(&value, || {
                let mut rows = rows_of(&outcome);
                rows.extend(NOT_IN_A_BACKUP.map(|what| ("no backup has", what.into())));
                format!(
                    "Restored {} into {}\n{}",
                    counted(outcome.head.size(), "entry"),
                    visible(&folder.path().to_string_lossy()),
                    output::fields(rows)
                )
            })
        }
    }
}

fn value_of(Outcome { head, parts, missing }: &Outcome) -> Value {
    json!({
        "ledger": head.position.ledger, "size": head.size(), "time": head.time,
        "parts": parts, "missing": missing,
    })
}

fn rows_of(Outcome { head, parts, missing }: &Outcome) -> Vec<(&'static str, String)> {
    let mut rows = vec![
        ("ledger id", head.position.ledger.to_string()),
        ("head", format!("signed {}", head.time)),
        ("with", joined(parts)),
    ];
    rows.extend(missing.iter().map(|what| ("MISSING", what.clone())));
    rows
}
