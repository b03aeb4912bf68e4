//! Opens the ledger that a guard decides by: its folder, or a verified copy of its source.

use std::sync::Arc;

use lazaret_format::Hash;

use super::plan::{Arguments, url_in};
use crate::{
    Error, Follower, Ledger, Result,
    cli::{Context, cluster::follow_consulted, logging},
    client::{http_builder, source::trust_needed},
    enforce::host_guard::Plan,
    env::files,
    http::config::Config,
    ledger::redaction::Redactor,
    node::{Links, Node},
    store::{CLUSTER_MARK, Folder},
};

/// Settings that have passed every check that needs no lock. So a mistake in them relieves no working guard.
pub(super) struct Source {
    config: Config,
    redactor: Redactor,
    folder: Folder,
    /// The URL and the id of the ledger that is copied into the folder.
    followed: Option<(String, Hash)>,
    token: Option<String>,
}

impl Source {
    pub fn of(arguments: &Arguments, context: &Context) -> Result<Self> {
        let config = arguments.config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
        let with_trust =
            |url: &str| Ok::<_, Error>((url.to_owned(), context.trust.ok_or_else(|| trust_needed("a URL"))?));
        let followed = url_in(context).or(arguments.follow.as_deref()).map(with_trust).transpose()?;
        let folder = match &followed {
            Some((_, trust)) if url_in(context).is_some() => own_copy(*trust)?,
            _ => context.folder()?,
        };
        let shown = folder.path().display();
        let found = folder.marked_head()?.map(|head| head.position.ledger);
        if let Some((found, trust)) = found.zip(context.trust).filter(|(found, trust)| found != trust) {
            return Err(Error::unavailable(format!(
                "{shown} holds the ledger {found}, not the trusted {trust}; check --ledger and --trust"
            )));
        }
        if let Some(left_out) =
            folder.consulted()?.into_iter().find(|id| config.consult.iter().all(|other| other.trust != *id))
        {
            return Err(Error::input(format!(
                "{shown} also obeys the ledger {left_out}; pass --config with a [[consult]] for it, as its server has"
            )));
        }
        for url in config.consult.iter().map(|other| &other.url).chain(followed.iter().map(|(url, _)| url)) {
            http_builder(url, None).map(drop)?;
        }
        config.consult.iter().try_for_each(|other| other.token().map(drop))?;
        Ok(Self {
            redactor: config.redactor(&folder)?,
            config,
            folder,
            followed,
            token: context.token.clone(),
        })
    }

    pub fn open(self, plan: &Plan) -> Result<Arc<Node>> {
        let Self { config, redactor, folder, followed, token } = self;
        let links = match followed {
            Some((url, trust)) => {
                if token.is_none() {
                    tracing::warn!(
                        "without --token, refusals and notes wait on this host and never reach the chain"
                    );
                }
                Links::following(Follower::start(folder.path(), &url, trust, token)?)
            }
            None if plan.follows_server || folder.is_served()? => {
                let id = folder.live_head()?.position.ledger;
                Links::following(Follower::of_served(own_copy(id)?, &folder, id)?)
            }
            None if folder.join(CLUSTER_MARK).exists() => {
                return Err(Error::unavailable(format!(
                    "{} belongs to a cluster or a follower, and has no fresh head by itself; start its server first, or pass --follow URL",
                    folder.path().display()
                )));
            }
            None => Links::alone(Ledger::open(folder.path())?),
        };
        // A host that cannot record must still be guarded.
        if let Some(Err(error)) = config.record.permits.map(|is_on| links.ledger.switch_permits(is_on)) {
            tracing::error!("[record] is not in effect: {error}");
        }
        let redactor = Arc::new(redactor);
        logging::redact_with(redactor.clone());
        let consulted = follow_consulted(links.ledger.folder(), &config)?;
        Node::new(Links { consulted, ..links }, redactor)
    }
}

/// Where the copy goes if the operator has named no folder for it.
fn own_copy(id: Hash) -> Result<Folder> {
    let state = files::state_folder().ok_or_else(|| {
        Error::input("there is no folder for the guard's copy of the ledger; set XDG_STATE_HOME")
    })?;
    Ok(Folder::new(state.join(format!("guard-{id:.32}"))))
}
