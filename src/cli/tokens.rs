//! Managing the server's bearer tokens.

use lazaret_format::fold_actor;
use serde_json::json;

use super::{Context, Exit, output, printer};
use crate::{
    Error, Result,
    base::text::{joined, visible},
    client::Connection,
    env::owner,
    node::tokens::{self, Role},
    store::Folder,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a token, and print its only copy. NAME is its holder's identity
    New {
        name: String,
        #[arg(long = "role", required = true, value_enum, value_delimiter = ',', num_args = 1.., value_name = "ROLE")]
        roles: Vec<Role>,
    },
    /// List the holders of tokens
    List,
    /// Accept the tokens in another folder's tokens.json too, as a follower in a new container must
    Adopt { file: std::path::PathBuf },
    /// Revoke a token, at once
    Revoke { name: String },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let folder = context.folder()?;
    let _acting = owner::act_in(folder.path());
    folder.require_open()?;
    if !matches!(command, Command::List) {
        folder.refuse_backup()?;
    }
    match command {
        Command::New { name, roles } => {
            // A follower's folder is empty until it first runs.
            if !folder.holds_ledger() {
                output::remark("warning", &format!("{} holds no ledger yet", folder.path().display()));
            }
            let token = tokens::create(&folder, &name, roles.iter().copied().collect())?;
            tell_server(&folder);
            let value = json!({ "name": fold_actor(&name)?, "roles": roles, "token": token });
            context.print(&value, || token.clone())?;
            // That was the only copy, and stderr, which often goes to a log, is no place for it.
            let Some(unprinted) = printer::take_unprinted() else { return Ok(Exit::Done) };
            let lost = format!("the token could not be printed ({})", unprinted.cause);
            tokens::revoke(&folder, &name)
                .map_err(|error| error.within(format_args!("{lost}, and must still be revoked")))?;
            tell_server(&folder);
            Err(Error::unavailable(format!(
                "{lost}, so it was revoked; make it again, with the output elsewhere"
            )))
        }
        Command::List => {
            let holders = tokens::list(&folder)?;
            let values: Vec<_> = holders
                .iter()
                .map(
                    |holder| json!({ "name": holder.name, "roles": holder.roles, "created": holder.created }),
                )
                .collect();
            let rows = holders.iter().map(|holder| {
                vec![
                    holder.name.clone(),
                    joined(holder.roles.iter().map(|role| role.name())),
                    output::short_time(&holder.created.to_string()),
                ]
            });
            context
                .print(&json!({ "tokens": values }), || output::table(&["name", "roles", "created"], 3, rows))
        }
        Command::Adopt { file } => {
            let names = tokens::adopt(&folder, &file)?;
            tell_server(&folder);
            context.print(&json!({ "adopted": names }), || {
                format!("Adopted the tokens of {}.", visible(&joined(&names)))
            })
        }
        Command::Revoke { name } => {
            tokens::revoke(&folder, &name)?;
            tell_server(&folder);
            context.print(&json!({ "revoked": fold_actor(&name)? }), || {
                format!("Revoked the token of {}.", visible(&name))
            })
        }
    }
}

/// A running server would notice by itself in a moment; this makes the change hold once the command returns.
fn tell_server(folder: &Folder) {
    let tell = || Connection::to_socket(folder, None)?.post::<serde_json::Value>("/local/reload-tokens", &());
    if let Err(error) = folder.is_served().and_then(|is_served| is_served.then(tell).transpose()) {
        output::remark(
            "warning",
            &format!("the change is stored, but the server has not confirmed it: {error}"),
        );
    }
}
