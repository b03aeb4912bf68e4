//! Making keys and ledgers.

use std::{collections::BTreeMap, path::PathBuf};

use lazaret_format::{Format, PublicKey, Settings};
use serde_json::json;

use super::{Context, Exit, output, upgrade};
use crate::{
    Error, Ledger, Options, Result,
    base::text::{joined, visible},
    env::keys,
    ledger::policy_file::{self, WholePolicy},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make signing keys
    #[command(subcommand)]
    Key(KeyCommand),
    /// Make a new ledger
    Init {
        /// An authority and its public key; give at least two. Each gets every role of the default policy
        #[arg(long = "authority", value_name = "NAME=PUBFILE", num_args = 1.., conflicts_with = "policy")]
        authorities: Vec<String>,
        /// A policy file
        #[arg(long, value_name = "FILE")]
        policy: Option<PathBuf>,
        /// The format: 2, or 1 if an earlier release must read the ledger. Format 1 has no ranges of versions, exceptions, mandates or hardware keys
        #[arg(long, value_name = "NUMBER", value_parser = upgrade::parse_format, default_value = "2")]
        format: Format,
        /// Does nothing. Scripts for earlier releases pass it
        #[arg(long, hide = true)]
        unstable: bool,
    },
}

#[derive(clap::Subcommand)]
pub(super) enum KeyCommand {
    /// Write a private key to FILE and its public half to FILE.pub
    New { file: PathBuf },
    /// Add a node key to the ledger's folder. It signs once a policy lists it
    Node,
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Key(command) => make_key(command, context),
        Command::Init { authorities, policy, format, .. } => init(&authorities, policy, format, context),
    }
}

fn make_key(command: KeyCommand, context: &Context) -> Result<Exit> {
    let key = keys::generate()?;
    let (public_file, advice) = match command {
        KeyCommand::New { file } if !crate::env::files::parent_of(&file).is_dir() => {
            return Err(Error::input(format!(
                "the folder of {} does not exist; make it first",
                file.display()
            )));
        }
        KeyCommand::New { file } => {
            (keys::save(&key, &file)?, "Keep the private key to yourself; share the .pub file.")
        }
        KeyCommand::Node => (context.folder()?.add_node_key(&key)?, "List it under [nodes] in the policy."),
    };
    let public = format!("ed25519:{}", PublicKey::of(&key));
    let private_file = public_file.with_extension("");
    let private_file = private_file.to_string_lossy();
    let public_file = public_file.to_string_lossy();
    context.print(&json!({ "key": private_file, "public_file": public_file, "public": public }), || {
        format!("Wrote {} and {}\n  {public}\n{advice}", visible(&private_file), visible(&public_file))
    })
}

fn init(authorities: &[String], policy: Option<PathBuf>, format: Format, context: &Context) -> Result<Exit> {
    let folder = context.folder()?;
    let node_key = keys::generate()?;
    let node = PublicKey::of(&node_key);
    let whole = match policy {
        Some(path) => WholePolicy::read_founding(&path, node)?,
        None => default_policy(authorities, node)?,
    };
    upgrade::refuse_unasked(&whole.policy, format)?;
    if whole.require(format).is_err() {
        return Err(Error::input(
            "mandates, `known`, privacy and keys that are not plain Ed25519 need format 2; leave them out, or leave out --format 1",
        ));
    }
    let WholePolicy { policy, settings, .. } = whole;
    let warnings = policy_file::warnings(&policy);
    let names = joined(policy.authorities.keys());
    let ledger = if format == Format::One {
        Ledger::create(folder.path(), policy, &node_key, Options::default())
    } else {
        Ledger::create_with_settings(folder.path(), policy, settings, &node_key, Options::default())
    };
    let id = ledger?.view()?.ledger();
    warnings.iter().for_each(|warning| output::remark("warning", warning));
    context.print(&json!({ "ledger": id, "warnings": warnings }), || {
        let rows = output::fields([("ledger id", id.to_string()), ("authorities", names)]);
        format!(
            "Made a ledger in {}\n{rows}The id is all that an auditor must be told.",
            visible(&folder.path().to_string_lossy())
        )
    })
}

fn default_policy(authorities: &[String], node: PublicKey) -> Result<WholePolicy> {
    let mut settings = Settings::default();
    let mut has_security_key = false;
    let mut named = BTreeMap::<_, Vec<_>>::new();
    for authority in authorities {
        let (name, path) = authority.split_once('=').ok_or_else(|| {
            Error::input(format!(
                "{authority:?} is not an authority; write NAME=PUBFILE, such as security=security.pub"
            ))
        })?;
        let public = keys::Public::load(path.as_ref())?;
        has_security_key |= public.application.is_some();
        settings.keys.extend(public.long);
        named.entry(name.trim().to_string()).or_default().push(public.id);
    }
    if named.len() < 2 {
        return Err(Error::input(
            "a ledger needs at least two authorities, so that nobody can lift a quarantine alone; run\n\
             lazaret key new security && lazaret key new platform\n\
             lazaret init --authority security=security.pub --authority platform=platform.pub",
        ));
    }
    Ok(WholePolicy { policy: policy_file::default_policy(named, node)?, settings, has_security_key })
}
