//! One `[[notify]]` section.

use std::{
    path::{Path, PathBuf},
    sync::OnceLock,
    time::Duration,
};

use lazaret_format::{Hash, Kind};
use reqwest::Url;
use serde::Deserialize;

use crate::{
    Error, Result,
    base::text::from_base64,
    client::{is_loopback, is_url},
    env::{dates, files},
};

const FILE_BYTES_MAX: usize = 4_096;
/// The least that Standard Webhooks allows.
const SECRET_BYTES_MIN: usize = 24;
const GATHER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Style {
    #[default]
    Json,
    Slack,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NotifySettings {
    name: Option<String>,
    url: Option<String>,
    /// For an address that is itself a secret, as Slack's are.
    url_file: Option<PathBuf>,
    secret_file: Option<PathBuf>,
    kinds: Vec<String>,
    #[serde(default)]
    format: Style,
    gather: Option<String>,
    #[serde(default)]
    allow_plain_http: bool,
    #[serde(skip)]
    ready: OnceLock<Receiver>,
}

/// Somebody who is told of entries.
pub(crate) struct Receiver {
    /// What the metrics, the console and the log call it. It shows no path, since that may be a secret.
    pub(super) name: String,
    /// Its place in the chain is kept under this.
    pub(super) id: String,
    pub(super) url: Url,
    secret_file: Option<PathBuf>,
    pub(super) kinds: Vec<Kind>,
    pub(super) style: Style,
    /// How long a Slack message waits for more entries.
    pub(super) gather: Duration,
}

impl NotifySettings {
    /// Checks each section. Paths are relative to `folder`.
    pub fn prepare_all(all: &[Self], folder: &Path) -> Result<()> {
        for (position, settings) in all.iter().enumerate() {
            let prepare = || {
                let mut receiver = settings.prepare(folder)?;
                let mut earlier = all[..position].iter().filter_map(Self::receiver);
                if earlier.clone().any(|other| other.id == receiver.id) {
                    return Err(Error::input(
                        "an earlier section has the same name, or the same url and format; give each a name of its own",
                    ));
                }
                if earlier.any(|other| other.name == receiver.name) {
                    receiver.name = format!("{} ({})", receiver.name, position + 1);
                }
                Ok(receiver)
            };
            let receiver = prepare()
                .map_err(|error| error.within(format_args!("[[notify]] number {}", position + 1)))?;
            settings.ready.get_or_init(|| receiver);
        }
        Ok(())
    }

    fn prepare(&self, folder: &Path) -> Result<Receiver> {
        let address = match (&self.url, &self.url_file) {
            (Some(url), None) => url.clone(),
            (None, Some(path)) => files::read_text(&folder.join(path), FILE_BYTES_MAX)?,
            _ => return Err(Error::input("give one of url and url_file")),
        };
        let url = Url::parse(address.trim()).ok().filter(|url| is_url(url.as_str()));
        let url = url.ok_or_else(|| Error::input("its address is no URL; write https://HOST/PATH"))?;
        if url.scheme() == "http" && !is_loopback(&url) && !self.allow_plain_http {
            return Err(Error::input(
                "plain HTTP would show reasons and actors to the network; use https, or set allow_plain_http = true",
            ));
        }
        if self.kinds.is_empty() {
            return Err(Error::input("kinds is empty; list some, as in [\"issued\", \"lifted\"]"));
        }
        if self.format == Style::Json && self.secret_file.is_none() {
            return Err(Error::input(
                "JSON is signed, so it needs a secret_file; make one with `echo whsec_$(openssl rand -base64 32)`",
            ));
        }
        let identity = self.name.clone().unwrap_or_else(|| format!("{:?} {url}", self.format));
        let receiver = Receiver {
            name: self.name.clone().unwrap_or_else(|| url.origin().ascii_serialization()),
            id: format!("{:.16}", Hash::of_content(identity.as_bytes())),
            url,
            secret_file: self.secret_file.as_ref().map(|path| folder.join(path)),
            kinds: self
                .kinds
                .iter()
                .map(|kind| kind.trim().to_lowercase().parse().map_err(Error::input))
                .collect::<Result<_>>()?,
            style: self.format,
            gather: self
                .gather
                .as_deref()
                .map(dates::parse_period)
                .transpose()?
                .map_or(GATHER, Duration::from_millis),
        };
        receiver.secrets().map(|_| receiver)
    }

    /// `None` until it has been prepared.
    pub fn receiver(&self) -> Option<&Receiver> {
        self.ready.get()
    }
}

impl Receiver {
    /// Read for each message, so that they can be replaced at any time. There are two while one replaces the other.
    pub(super) fn secrets(&self) -> Result<Vec<Vec<u8>>> {
        let Some(path) = &self.secret_file else { return Ok(Vec::new()) };
        let text = files::read_text(path, FILE_BYTES_MAX)?;
        let secret = |word: &str| {
            from_base64("a secret", word.trim_start_matches("whsec_"))
                .ok()
                .filter(|bytes| bytes.len() >= SECRET_BYTES_MIN)
        };
        let secrets = text.split_whitespace().map(secret).collect::<Option<Vec<_>>>();
        secrets.filter(|all| !all.is_empty()).ok_or_else(|| {
            Error::input(format!(
                "{} must hold a secret of {SECRET_BYTES_MIN} bytes or more, in base64; make one with `echo whsec_$(openssl rand -base64 32)`",
                path.display()
            ))
        })
    }
}
