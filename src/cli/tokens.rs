//! Managing the server's bearer tokens.

use lazaret_format::fold_actor;
use serde_json::json;

use super::{Context, Exit, output};
use crate::{
    Result,
    client::Client,
    ledger::Folder,
    text::{joined, visible},
    tokens::{self, Role},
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
    /// Revoke a token, at once
    Revoke { name: String },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let folder = context.folder()?;
    match command {
        Command::New { name, roles } => {
            // A follower's folder is empty until it first runs.
            if !folder.holds_ledger() {
                output::remark("warning", &format!("{} holds no ledger yet", folder.path().display()));
            }
            let token = tokens::create(&folder, &name, roles.iter().copied().collect())?;
            tell_server(&folder);
            context.print(&json!({ "name": fold_actor(&name)?, "roles": roles, "token": token }), || {
                token.clone()
            })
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
    if folder.join("socket").exists() {
        Client::at_socket(folder)
            .and_then(|client| client.post::<serde_json::Value>("/local/reload-tokens", &()))
            .ok();
    }
}
