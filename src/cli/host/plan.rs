//! From the guard's options to its plan.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;
use lazaret_format::fold_word;

use crate::{
    Error, Result,
    base::at_path::AtPath,
    cli::Context,
    client::is_url,
    enforce::host_guard::{Coverage, FileSystem, Plan, ReadFolder, Running, Settings},
    env::files,
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub(in crate::cli) struct Arguments {
    /// Guard the file systems whose roots these are, through every mount of them
    #[arg(long, value_name = "PATH", num_args = 1.., group = "what")]
    mount: Vec<PathBuf>,
    /// Guard every local file system, and those that are mounted later
    #[arg(long, group = "what")]
    all: bool,
    /// Stop the guard that uses --ledger
    #[arg(long, group = "what")]
    pub(super) stop: bool,
    /// Refuse nothing, and log what would be refused
    #[arg(long)]
    pub(super) audit: bool,
    /// Also check every file in these folders for the action `read`, whatever its size
    #[arg(long, value_name = "DIR", num_args = 1..)]
    read: Vec<PathBuf>,
    /// A larger file that does not look like code passes unchecked, and is logged
    #[arg(long, value_name = "SIZE", default_value = "4MB")]
    hash_up_to: ByteSize,
    /// Follow the server or published log at URL, and keep the copy in --ledger
    #[arg(long, value_name = "URL")]
    pub(super) follow: Option<String>,
    /// A server's configuration, for its redaction rules and the other ledgers to consult
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// This host's name in the ledger [default: its own]
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// What kind of place this host is; without one, a quarantine of any consumer applies
    #[arg(long)]
    consumer: Option<String>,
    #[command(flatten)]
    obedience: crate::cli::marks::Obedience,
}

pub(super) fn url_in(context: &Context) -> Option<&str> {
    context.ledger.to_str().filter(|text| is_url(text))
}

/// The same text for one ledger, however its folder was typed and before that exists.
pub(super) fn ledger_name(context: &Context) -> Result<String> {
    if let Some(url) = url_in(context) {
        return Ok(url.trim_end_matches('/').into());
    }
    let typed: &Path = &context.ledger;
    let beside = |_| Ok(files::parent_of(typed).canonicalize()?.join(typed.file_name().unwrap_or_default()));
    let path = typed.canonicalize().or_else(beside).or_else(|_: std::io::Error| std::path::absolute(typed));
    Ok(path.reading(typed)?.to_string_lossy().into())
}

/// The guard that this one is to replace.
pub(super) fn predecessor(ledger: &str) -> Result<Option<Running>> {
    match Running::all().into_iter().find(|guard| guard.status.ledger == ledger) {
        Some(Running { status, .. }) if !status.is_successor => Err(Error::unavailable(format!(
            "the guard in process {0} already uses {ledger}; to replace it without a gap, run `kill -USR1 {0}` and then this again",
            status.process
        ))),
        found => Ok(found),
    }
}

impl Arguments {
    /// Also gives the guard that it replaces, if one runs.
    pub(super) fn plan(&self, context: &Context) -> Result<(Plan, Option<Running>)> {
        let named = self.mount.iter().map(|path| FileSystem::at_root(path)).collect::<Result<Vec<_>>>()?;
        let devices = Vec::from_iter(named.iter().map(FileSystem::device));
        let read = self.read.iter().map(|path| ReadFolder::at(path, (!self.all).then_some(&devices)));
        let own_name = || nix::unistd::gethostname().map(|name| name.to_string_lossy().into_owned());
        let host = self.host.clone().map_or_else(own_name, Ok).map_err(Error::unavailable)?;
        fold_word(&host).map_err(|error| Error::from(error).within("the host's name, which --host sets"))?;
        let settings = Settings {
            host: host.trim().into(),
            consumer: self.consumer.as_deref().map(fold_word).transpose()?,
            obeyed: self.obedience.ledgers.clone(),
            coverage: Coverage { bytes_max: self.hash_up_to.0, read: read.collect::<Result<_>>()? },
        };
        if url_in(context).is_some() && self.follow.is_some() {
            return Err(Error::input("with --follow, --ledger is the folder for the copy; give it a folder"));
        }
        let ledger = ledger_name(context)?;
        let earlier = predecessor(&ledger)?;
        let follows_server = match &earlier {
            _ if url_in(context).is_some() || self.follow.is_some() => false,
            Some(earlier) => earlier.status.follows_server,
            None => context
                .folder()
                .and_then(|folder| folder.require_ledger().and_then(|()| folder.is_served()))?,
        };
        let mounts = (!self.all).then(|| named.iter().map(|found| found.point().into()).collect());
        Ok((Plan { settings, mounts, is_audit: self.audit, ledger, follows_server }, earlier))
    }
}
