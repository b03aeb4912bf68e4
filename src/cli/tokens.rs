//! Managing the server's bearer tokens.

use lazaret_format::{History, fold_actor};
use serde_json::{Value, json};

use super::{Context, Exit, output, printer};
use crate::{
    Error, ErrorKind, Result,
    base::text::{counted, joined, shell_word, visible},
    client::{Connection, source::Source},
    env::{clock, dates, owner},
    node::{
        etcd,
        tokens::{self, Holder, PERSON_PREFIX, Role, Terms, TokenView, Which},
    },
    store::{CLUSTER_MARK, Folder, RESTORED},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Make a token, and print its only copy. NAME is its holder's identity
    New {
        name: String,
        #[arg(long = "role", required = true, value_enum, value_delimiter = ',', num_args = 1.., value_name = "ROLE")]
        roles: Vec<Role>,
        /// End it after this long, such as 12h or 90d
        #[arg(long, value_name = "DURATION")]
        expires: Option<String>,
        /// Let it ask only as this actor. For a person's own token, give the name that they have in the console
        #[arg(long, value_name = "NAME")]
        actor: Option<String>,
        /// Let it overlap with a token of this name that never expires, until you revoke that
        #[arg(long)]
        rotate: bool,
    },
    /// List the holders of tokens
    List,
    /// Accept the tokens in another folder's tokens.json too, as a follower in a new container must
    Adopt { file: std::path::PathBuf },
    /// Revoke the tokens of a name, at once. For a person who signs in through a provider, end their sessions
    Revoke {
        name: String,
        /// Only the token with this id
        #[arg(long)]
        id: Option<String>,
        /// All but the newest, which ends a rotation
        #[arg(long, conflicts_with = "id")]
        older: bool,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let folder = context.folder()?;
    let _acting = owner::act_in(folder.path());
    folder.require_open()?;
    if !matches!(command, Command::List) {
        folder.refuse_backup()?;
    }
    match command {
        Command::New { name, roles, expires, actor, rotate } => {
            let life_ms = expires.as_deref().map(dates::parse_period).transpose()?;
            make(
                context,
                &folder,
                &name,
                Terms { roles: roles.into_iter().collect(), life_ms, actor, rotates: rotate },
            )
        }
        Command::List => {
            warn_if_no_ledger(&folder);
            list(context, &tokens::list(&folder)?)
        }
        Command::Adopt { file } => {
            // Its revocations hold even if the rest fails.
            let adopted = tokens::adopt(&folder, &file);
            settle(context, &folder);
            let [names, revoked] = adopted?;
            if !revoked.is_empty() {
                let names = joined(&revoked);
                output::remark(
                    "warning",
                    &format!("a revoked token stays revoked; make a new one for {names}"),
                );
            }
            context.print(&json!({ "adopted": names }), || match names.is_empty() {
                true => "Adopted no token.".into(),
                false => format!("Adopted the tokens of {}.", visible(&joined(&names))),
            })
        }
        Command::Revoke { name, id, older } => {
            let which =
                id.as_deref().map_or(if older { Which::AllButNewest } else { Which::All }, Which::WithId);
            revoke(context, &folder, &name, which)
        }
    }
}

/// It is no error, since a follower's folder is empty until it first runs.
fn warn_if_no_ledger(folder: &Folder) {
    if !folder.holds_ledger() {
        output::remark("warning", &format!("{} holds no ledger yet", folder.path().display()));
    }
}

fn make(context: &Context, folder: &Folder, name: &str, terms: Terms) -> Result<Exit> {
    warn_if_no_ledger(folder);
    let (token, made) = tokens::create(folder, name, terms)?;
    settle(context, folder);
    if let Some(actor) =
        made.actor.as_ref().filter(|actor| actor.starts_with(PERSON_PREFIX) && actor.contains('@'))
    {
        let advice =
            "a person's identity is seldom their address; the console shows it when they point at their name";
        output::remark("warning", &format!("the token is bound to {actor}, but {advice}"));
    }
    let mut value = json!(made);
    value["token"] = token.clone().into();
    context.print(&value, || token.clone())?;
    // That was the only copy, and stderr, which often goes to a log, is no place for it.
    let Some(unprinted) = printer::take_unprinted() else {
        let is_older = |holder: &Holder| holder.name == made.name && holder.view().id != made.id;
        if tokens::list(folder)?.iter().any(|holder| is_older(holder) && !holder.has_expired(made.created)) {
            let command = format!("lazaret token revoke {} --older", shell_word(&made.name));
            output::remark("note", &format!("the older token of this name works too, until `{command}`"));
        }
        return Ok(Exit::Done);
    };
    let lost = format!("the token could not be printed ({})", unprinted.cause);
    tokens::revoke(folder, name, Which::WithId(&made.id))
        .map_err(|error| error.within(format_args!("{lost}, and must still be revoked")))?;
    settle(context, folder);
    Err(Error::unavailable(format!("{lost}, so it was revoked; make it again, with the output elsewhere")))
}

fn list(context: &Context, holders: &[Holder]) -> Result<Exit> {
    let now = clock::now();
    let time = |time: lazaret_format::Timestamp| output::short_time(&time.to_string());
    let row = |holder: &Holder| {
        let TokenView { name, id, roles, created, expires, actor } = holder.view();
        let end =
            if holder.has_expired(now) { "expired".into() } else { expires.map_or("never".into(), time) };
        vec![name, id, joined(roles), time(created), end, actor.unwrap_or("any".into())]
    };
    context.print(&json!({ "tokens": Vec::from_iter(holders.iter().map(Holder::view)) }), || {
        output::table(&["name", "id", "roles", "created", "expires", "actor"], 5, holders.iter().map(row))
    })
}

fn revoke(context: &Context, folder: &Folder, typed: &str, which: Which) -> Result<Exit> {
    let mut name = fold_actor(typed)?;
    let revoked = match tokens::revoke(folder, &name, which) {
        Err(error) if error.kind() == ErrorKind::NotFound && name.starts_with(PERSON_PREFIX) => {
            name = tokens::actor_typed(typed)?;
            tokens::sign_out(folder, &name, None).map(|()| Vec::new())
        }
        revoked => revoked,
    }?;
    let name = name.as_str();
    settle(context, folder);
    let bound = tokens::list(folder)?.into_iter().filter(|holder| holder.actor.as_deref() == Some(name));
    let bound = joined(bound.map(|holder| holder.name).filter(|other| other != name));
    if !bound.is_empty() {
        output::remark("warning", &format!("other tokens are bound to {name}, and still work: {bound}"));
    }
    let ids = Vec::from_iter(revoked.iter().map(|token| &token.id));
    context.print(&json!({ "revoked": name, "ids": ids }), || match ids.len() {
        0 => format!(
            "Ended any session of {}. They can sign in again while their provider has them in a group.",
            visible(name)
        ),
        1 => format!("Revoked the token of {}.", visible(name)),
        count => format!("Revoked {} of {}.", counted(count, "token"), visible(name)),
    })
}

/// Makes a stored change hold once the command returns, and has it noted. What fails here, a server does later.
fn settle(context: &Context, folder: &Folder) {
    let settle = || -> Result<Option<String>> {
        if folder.is_served()? {
            let answer: Value = Connection::to_socket(folder, None)?.post("/local/reload-tokens", &())?;
            return Ok(answer["unnoted"].as_str().map(String::from));
        }
        if etcd::is_member(folder)? {
            return Ok(Some(
                "this node is not running, so the cluster's other nodes do not know of the change; start it, or make the change on one that runs".into(),
            ));
        }
        if !folder.holds_ledger() || folder.join(CLUSTER_MARK).exists() {
            return Ok(None);
        }
        if folder.join(RESTORED).exists() {
            return Ok(Some(
                "the change holds, and is noted once a server runs, since writing to a restored ledger that lacks later entries would fork it".into(),
            ));
        }
        let noted =
            context.source().and_then(|source| source.open_ledger().map_or(Ok(()), tokens::note_changes));
        Ok(noted
            .err()
            .map(|error| format!("the change holds, and has yet to be noted on the chain: {error}")))
    };
    let warning = settle().unwrap_or_else(|error| {
        Some(format!("the change is stored, but the server has not confirmed it: {error}"))
    });
    warning.iter().for_each(|warning| output::remark("warning", warning));
}

/// A token is no key, so it outlasts its holder's place in the policy. This points out those that just did.
pub(super) fn point_out_leftovers(context: &Context, source: &Source) {
    let removed = |history: &dyn History| {
        let [.., before, now] = history.governance().terms() else { return Ok(Vec::new()) };
        let names = before.policy.authorities.keys();
        Ok(Vec::from_iter(names.filter(|name| !now.policy.authorities.contains_key(*name)).cloned()))
    };
    let leftovers = source.read(&[], None, removed).and_then(|removed| {
        if removed.is_empty() {
            return Ok(Vec::new());
        }
        let live = match (context.folder(), source.server()) {
            (Err(_), Some(server)) => {
                let mut listed: Value = server.get("/api/v1/tokens", &())?;
                serde_json::from_value(listed["tokens"].take()).map_err(Error::unavailable)?
            }
            (folder, _) => {
                let holders = tokens::list(&folder?)?;
                holders.iter().filter(|holder| !holder.has_expired(clock::now())).map(Holder::view).collect()
            }
        };
        Ok(tokens::leftovers(live, &removed))
    });
    match leftovers {
        Ok(leftovers) => leftovers.iter().for_each(|words| output::remark("warning", words)),
        Err(error) => output::remark(
            "warning",
            &format!(
                "see with `lazaret token list` whether a former authority has a token; that could not be checked: {error}"
            ),
        ),
    }
}
