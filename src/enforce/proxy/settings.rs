//! One `[proxies.NAME]` section.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::Duration,
};

use bytesize::ByteSize;
use lazaret_format::fold_word;
use reqwest::Url;
use serde::Deserialize;

use super::{memo::Memo, spool::Shelf, upstream::Upstream};
use crate::{
    Error, Result,
    client::is_url,
    enforce::{check_route_name, gate::install, layout::Layout},
    env::dates,
};

const PATIENCE: Duration = Duration::from_secs(20);
const DOWNLOAD_MAX: ByteSize = ByteSize::gb(4);
const SPOOL_MAX: ByteSize = ByteSize::gb(16);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProxySettings {
    pub layout: Layout,
    upstream: String,
    /// Where else it may fetch from, such as the host of the registry's files.
    #[serde(default)]
    hosts: Vec<String>,
    /// The proxy's own credential at the upstream: a token, or `USER:PASSWORD`.
    token_file: Option<PathBuf>,
    #[serde(default)]
    pub anonymous: bool,
    consumer: Option<String>,
    #[serde(default = "install")]
    action: String,
    new_for: Option<String>,
    /// How long the upstream may be silent.
    timeout: Option<String>,
    download_max: Option<String>,
    /// The folder for downloads while they are decided on and sent.
    spool: Option<PathBuf>,
    spool_max: Option<String>,
    #[serde(skip)]
    ready: OnceLock<Arc<Proxy>>,
}

/// A proxy that can answer.
pub(crate) struct Proxy {
    pub layout: Layout,
    pub(super) action: String,
    pub(super) consumer: Option<String>,
    pub(super) new_for_ms: Option<u64>,
    pub(super) download_bytes_max: u64,
    pub(super) upstream: Upstream,
    pub(super) shelf: Arc<Shelf>,
    pub(super) memo: Memo,
}

impl ProxySettings {
    /// Checks the settings, whose paths are relative to `folder`.
    pub fn prepare(&self, name: &str, folder: &Path) -> Result<()> {
        check_route_name(name)?;
        let size = |setting: &str, text: &Option<String>, default: ByteSize| {
            let size =
                text.as_deref().map_or(Ok(default), str::parse).ok().filter(|size: &ByteSize| size.0 > 0);
            size.map(|size| size.0)
                .ok_or_else(|| Error::input(format!("{setting} must be a size, such as \"4GB\"")))
        };
        let period = |setting: &str, text: &Option<String>| {
            text.as_deref().map(dates::parse_period).transpose().map_err(|error| error.within(setting))
        };
        let base = url("upstream", &self.upstream)?;
        let hosts = self
            .hosts
            .iter()
            .map(|host| url("hosts", &if is_url(host) { host.clone() } else { format!("https://{host}") }));
        let patience =
            period("timeout", &self.timeout)?.filter(|ms| *ms > 0).map_or(PATIENCE, Duration::from_millis);
        let token_file = self.token_file.as_ref().map(|path| folder.join(path));
        let spool = self.spool.as_ref().map_or_else(std::env::temp_dir, |path| folder.join(path));
        if self.spool.is_some() && !spool.is_dir() {
            return Err(Error::input(format!(
                "spool must be a folder, and {} is none; make it",
                spool.display()
            )));
        }
        let proxy = Proxy {
            layout: self.layout,
            action: fold_word(&self.action)?,
            consumer: self.consumer.as_deref().map(fold_word).transpose()?,
            new_for_ms: period("new_for", &self.new_for)?.filter(|ms| *ms > 0),
            download_bytes_max: size("download_max", &self.download_max, DOWNLOAD_MAX)?,
            upstream: Upstream::new(base, &hosts.collect::<Result<Vec<_>>>()?, token_file, patience)?,
            shelf: Shelf::new(spool, size("spool_max", &self.spool_max, SPOOL_MAX)?),
            memo: Memo::default(),
        };
        self.ready.get_or_init(|| proxy.into());
        Ok(())
    }

    /// `None` until it has been prepared.
    pub fn proxy(&self) -> Option<&Arc<Proxy>> {
        self.ready.get()
    }
}

/// The text may hold a password, so no message repeats it.
fn url(setting: &str, text: &str) -> Result<Url> {
    let text = text.trim().trim_start_matches("sparse+");
    let is_base =
        |url: &Url| is_url(text) && url.query().is_none() && url.fragment().is_none() && !text.contains('*');
    Url::parse(text).ok().filter(is_base).ok_or_else(|| {
        Error::input(format!(
            "{setting} takes an address with no query and no wildcard, such as https://mirror.example.org/npm"
        ))
    })
}
