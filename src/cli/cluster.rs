//! Followers, witnesses, the published log and etcd.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use lazaret_format::{Head, KeyRole, VerifierKey};
use serde_json::json;

use super::{Context, Exit, output};
use crate::{
    Error, Follower, Ledger, Result,
    base::text::{counted, visible},
    client::{self, publisher::Publisher, source::trust_needed},
    env::dates,
    http::config::Config,
    node::{
        Links,
        etcd::{self, Access},
        witness::{self, Witness},
    },
    store::Folder,
};

const ETCD_PASSWORD_VARIABLE: &str = "LAZARET_ETCD_PASSWORD";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write the log as static files, adding to what is there. Content is never published
    Publish {
        dir: PathBuf,
        /// Keep publishing at this interval, so that followers of the files stay fresh
        #[arg(long, value_name = "DURATION")]
        every: Option<String>,
    },
    /// Witnesses and etcd
    #[command(subcommand)]
    Cluster(ClusterCommand),
}

#[derive(clap::Subcommand)]
pub(super) enum ClusterCommand {
    /// Print how a policy lists the witness with this name and --key
    WitnessKey { name: String },
    /// Print the log's verifier keys, one for each node, as witnesses and transparency-log clients need them
    LogKey,
    /// Make this folder an embedded ledger again. The cluster's other nodes stop
    Leave {
        #[command(flatten)]
        etcd: EtcdOptions,
        /// Do not ask etcd or a source. Entries that this folder lacks are lost
        #[arg(long, conflicts_with = "endpoints", required_unless_present = "endpoints")]
        force: bool,
    },
}

#[derive(clap::Args)]
pub(super) struct EtcdOptions {
    /// Order entries through the etcd cluster at these URLs
    #[arg(long = "etcd", value_name = "URL", value_delimiter = ',')]
    endpoints: Vec<String>,
    /// The authority that signed etcd's certificates, in PEM
    #[arg(long, value_name = "FILE", requires = "endpoints")]
    etcd_ca: Option<PathBuf>,
    /// A client certificate for etcd, in PEM
    #[arg(long, value_name = "FILE", requires_all = ["endpoints", "etcd_key"])]
    etcd_cert: Option<PathBuf>,
    #[arg(long, value_name = "FILE", requires = "etcd_cert")]
    etcd_key: Option<PathBuf>,
    /// An etcd user, whose password is in LAZARET_ETCD_PASSWORD
    #[arg(long, value_name = "NAME", requires = "endpoints")]
    etcd_user: Option<String>,
}

impl EtcdOptions {
    fn access(self) -> Result<Access> {
        let password = || {
            std::env::var(ETCD_PASSWORD_VARIABLE).map_err(|_| {
                Error::input(format!("--etcd-user needs its password; set {ETCD_PASSWORD_VARIABLE}"))
            })
        };
        let login = self.etcd_user.map(|name| password().map(|password| (name, password))).transpose()?;
        Ok(Access {
            endpoints: self.endpoints,
            authorities: self.etcd_ca,
            identity: self.etcd_cert.zip(self.etcd_key),
            login,
        })
    }
}

/// A server's place among other machines.
#[derive(clap::Args)]
#[command(next_help_heading = "More than one machine")]
pub(super) struct Place {
    /// Keep a verified copy of the server or published log at URL, and decide locally
    #[arg(long, value_name = "URL", conflicts_with = "endpoints")]
    follow: Option<String>,
    /// Cosign what has been replayed, under this name and with --key
    #[arg(long, value_name = "NAME", requires = "follow")]
    witness: Option<String>,
    #[command(flatten)]
    etcd: EtcdOptions,
    /// Where the cluster's other nodes reach this one [default: the listening address]
    #[arg(long, value_name = "URL", requires = "endpoints")]
    advertise: Option<String>,
}

impl Place {
    pub fn open(self, context: &Context, config: &Config, own_url: String) -> Result<Links> {
        let folder = context.folder()?;
        let witness =
            self.witness.map(|name| Witness::new(name, context.signing_key()?, &folder)).transpose()?;
        let links = if let Some(url) = &self.follow {
            let follower = Follower::start(
                folder.path(),
                url,
                context.trust.ok_or_else(|| trust_needed("a URL"))?,
                context.token.clone(),
            )?;
            Links { witness, ..Links::following(follower) }
        } else if self.etcd.endpoints.is_empty() {
            Links::alone(Ledger::open(folder.path())?)
        } else {
            let url = advertised(self.advertise.unwrap_or(own_url))?;
            let (ledger, peers) = etcd::join(&folder, self.etcd.access()?, context.trust, url)?;
            Links { peers: Some(peers), ..Links::alone(ledger) }
        };
        Ok(Links { consulted: follow_consulted(&folder, config)?, ..links })
    }
}

/// Starts a follower of each ledger under `[[consult]]`, with its copy in `folder`.
pub(super) fn follow_consulted(folder: &Folder, config: &Config) -> Result<Vec<Follower>> {
    let copies = folder.set_consulted(&config.consult.iter().map(|other| other.trust).collect::<Vec<_>>())?;
    let consulted = config.consult.iter().zip(copies).map(|(other, copy)| {
        Follower::start(copy.path(), &other.url, other.trust, other.token()?)
            .map_err(|error| error.within("under [[consult]], whose token comes from token_file"))
    });
    consulted.collect()
}

/// Every other node reads this from etcd, so a bad one must not get there.
fn advertised(url: String) -> Result<String> {
    client::http_builder(&url, None).map(drop)?;
    let parsed = reqwest::Url::parse(&url).map_err(Error::input)?;
    if matches!(parsed.host_str(), Some("0.0.0.0" | "[::]")) {
        return Err(Error::input(format!(
            "other nodes cannot reach this one at {url}; pass --advertise URL"
        )));
    }
    Ok(parsed.as_str().trim_end_matches('/').into())
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Publish { dir, every } => {
            let interval = every.as_deref().map(dates::parse_period).transpose()?.map(Duration::from_millis);
            let head = publish(&dir, context)?;
            let words = || {
                format!(
                    "Published {} in {}, under a head signed {}.",
                    counted(head.size(), "entry"),
                    visible(&dir.to_string_lossy()),
                    head.time
                )
            };
            context.print(
                &json!({ "ledger": head.position.ledger, "size": head.size(), "time": head.time }),
                words,
            )?;
            let Some(interval) = interval else { return Ok(Exit::Done) };
            loop {
                std::thread::sleep(interval);
                if let Err(error) = publish(&dir, context) {
                    output::remark("error", &error.to_string());
                }
            }
        }
        Command::Cluster(ClusterCommand::WitnessKey { name }) => {
            let vkey = witness::verifier_key(&name, &context.signing_key()?)?.to_string();
            context.print(&json!({ "vkey": vkey }), || vkey.clone())
        }
        Command::Cluster(ClusterCommand::LogKey) => {
            let policy =
                context.source()?.read(&[], None, |history| Ok(history.governance().policy().clone()))?;
            let vkey = |key| VerifierKey { name: policy.origin.clone(), role: KeyRole::Log, key }.to_string();
            let vkeys: Vec<_> = policy.nodes.iter().copied().map(vkey).collect();
            context.print(&json!({ "vkeys": vkeys }), || vkeys.join("\n"))
        }
        Command::Cluster(ClusterCommand::Leave { etcd, force }) => {
            let folder = context.folder()?;
            if force { etcd::leave_by_force(&folder) } else { etcd::leave(&folder, etcd.access()?) }?;
            context.print(&json!({ "embedded": true }), || "This folder is an embedded ledger again.".into())
        }
    }
}

fn publish(dir: &Path, context: &Context) -> Result<Head> {
    let source = context.source()?;
    let mut publisher = Publisher::open(dir)?;
    let head = source.head()?;
    publisher.check(&head)?;
    let policy =
        source.read(&[], None, |history| Ok(history.governance().term_at(head.size()).policy.clone()))?;
    source.into_access().each_entry(publisher.next_index(), &head, &mut |entry| publisher.add(entry))?;
    publisher.finish(&head, &policy).map(|()| head)
}
