//! Opens the ledger that a guard decides by: its folder, or a verified copy of its source.

use std::sync::Arc;

use lazaret_format::Hash;

use super::plan::{Arguments, url_in};
use crate::{
    Error, Follower, Ledger, Result,
    cli::{Context, cluster::follow_consulted, logging},
    client::source::trust_needed,
    enforce::host_guard::Plan,
    env::files,
    http::config::Config,
    node::{Links, Node},
    store::Folder,
};

pub(super) fn open(arguments: &Arguments, plan: &Plan, context: &Context) -> Result<Arc<Node>> {
    let config = arguments.config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
    let (links, named) = match url_in(context).or(arguments.follow.as_deref()) {
        Some(url) => {
            let trust = context.trust.ok_or_else(|| trust_needed("a URL"))?;
            let folder = if url_in(context).is_some() { own_copy(trust)? } else { context.folder()? };
            if context.token.is_none() {
                tracing::warn!(
                    "without --token, refusals and notes wait on this host and never reach the chain"
                );
            }
            (Links::following(Follower::start(folder.path(), url, trust, context.token.clone())?), folder)
        }
        None => {
            let folder = context.folder()?;
            (of_folder(&folder, plan, context.trust)?, folder)
        }
    };
    if let Some(left_out) =
        named.consulted()?.into_iter().find(|id| config.consult.iter().all(|other| other.trust != *id))
    {
        return Err(Error::input(format!(
            "{} also obeys the ledger {left_out}; pass --config with a [[consult]] for it, as its server has",
            named.path().display()
        )));
    }
    let redactor = Arc::new(config.redactor(&named)?);
    logging::redact_with(redactor.clone());
    let consulted = follow_consulted(links.ledger.folder(), &config)?;
    Node::new(Links { consulted, ..links }, redactor)
}

fn of_folder(folder: &Folder, plan: &Plan, trust: Option<Hash>) -> Result<Links> {
    let check = |found: Hash| match trust.filter(|trust| *trust != found) {
        Some(trust) => Err(Error::unavailable(format!(
            "{} holds the ledger {found}, not the trusted {trust}; check --ledger and --trust",
            folder.path().display()
        ))),
        None => Ok(found),
    };
    if plan.follows_server || folder.is_served()? {
        let id = check(folder.live_head()?.position.ledger)?;
        return Follower::of_served(own_copy(id)?, folder, id).map(Links::following);
    }
    let ledger = Ledger::open(folder.path())?;
    check(ledger.view()?.ledger())?;
    if ledger.is_follower() {
        return Err(Error::unavailable(format!(
            "{} belongs to a cluster or a follower, and has no fresh head by itself; start its server first, or pass --follow URL",
            folder.path().display()
        )));
    }
    Ok(Links::alone(ledger))
}

/// Where the copy goes if the operator has named no folder for it.
fn own_copy(id: Hash) -> Result<Folder> {
    let state = files::state_folder().ok_or_else(|| {
        Error::input("there is no folder for the guard's copy of the ledger; set XDG_STATE_HOME")
    })?;
    Ok(Folder::new(state.join(format!("guard-{id:.32}"))))
}
