//! Starting the server.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    path::PathBuf,
    sync::Arc,
};

use super::{Context, Exit, cluster, logging};
use crate::{
    Error, Result,
    base::shortage,
    http::{self, Exposure, Listeners, Reloader, Server, config::Config},
    node::Node,
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8470")]
    listen: String,
    /// Gates, proxies, admission, intake, redaction and other ledgers to consult. SIGHUP reloads it, and the certificates
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Listen beyond loopback without TLS, as behind a proxy that provides it
    #[arg(long)]
    allow_plain_http: bool,
    /// Serve the transparency log to anyone
    #[arg(long)]
    public: bool,
    #[command(flatten)]
    place: cluster::Place,
}

fn address(text: &str) -> Result<SocketAddr> {
    let whole = if text.parse::<u16>().is_ok() { format!("127.0.0.1:{text}") } else { text.into() };
    whole.to_socket_addrs().ok().and_then(|mut found| found.next()).ok_or_else(|| {
        Error::input(format!("{text:?} is not an address; write HOST:PORT, such as 127.0.0.1:8470"))
    })
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    http::defer_hangups()?;
    let folder = context.folder()?;
    let address = address(&arguments.listen)?;
    let tls = arguments.tls_cert.as_deref().zip(arguments.tls_key.as_deref());
    if !address.ip().is_loopback() && tls.is_none() && !arguments.allow_plain_http {
        return Err(Error::input(format!(
            "{address} is not loopback, so tokens would cross the network in the clear; pass --tls-cert and --tls-key, or --allow-plain-http"
        )));
    }
    let config = arguments.config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
    let redactor = Arc::new(config.redactor(&folder)?);
    logging::redact_with(redactor.clone());
    let reloader = Reloader::new(arguments.config, &config, logging::redact_with);
    let listeners = Listeners::bind(address, tls)?.reloading_with(reloader);
    shortage::start_workers()?;
    let links = arguments.place.open(context, &config, listeners.url())?;
    if !links.ledger.is_follower() {
        config.intake.check(&*links.ledger.view()?)?;
    }
    let exposure = Exposure { is_public: arguments.public, is_tls: listeners.is_tls() };
    let node = Node::new(links, redactor)?;
    let host = nix::unistd::gethostname().map_err(Error::unavailable)?;
    node.set_point(format!("server on {}", host.to_string_lossy()));
    http::serve(&Server::new(node, config, exposure)?, listeners).map(|()| Exit::Done)
}
