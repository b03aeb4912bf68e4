//! The server's configuration file.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
};

use axum::http::Uri;
use lazaret_format::Hash;
use serde::Deserialize;

use crate::{
    Error, Result,
    client::is_url,
    enforce::{admission::Admission, dns, gate::Gate, proxy::ProxySettings},
    env::files,
    intake,
    ledger::{policy_file, redaction::Redactor},
    node::notify::NotifySettings,
    store::Folder,
    web::provider::Provider,
};

const CONFIG_FILE_BYTES_MAX: usize = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    /// The address that clients use, where a proxy makes it differ from the one they reach us at.
    pub public_url: Option<String>,
    pub gates: BTreeMap<String, Gate>,
    pub proxies: BTreeMap<String, ProxySettings>,
    pub admission: BTreeMap<String, Admission>,
    pub consult: Vec<Consulted>,
    pub notify: Vec<NotifySettings>,
    pub sign_in: Option<Arc<Provider>>,
    pub record: Record,
    pub redaction: Redaction,
    pub intake: Arc<intake::IntakeSettings>,
    pub gardens: Arc<intake::GardenSettings>,
    pub dns: dns::Settings,
    /// The file as it was written, by which a reload tells what has changed.
    #[serde(skip)]
    pub(super) written: toml::Table,
}

/// Another ledger whose quarantines bind here too.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Consulted {
    pub url: String,
    pub trust: Hash,
    /// Not needed for a public log.
    pub token_file: Option<PathBuf>,
}

impl Consulted {
    pub fn token(&self) -> Result<Option<String>> {
        self.token_file.as_deref().map(|path| files::read_text(path, 4_096)).transpose()
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    /// If it is not set, the ledger goes on as it did.
    pub permits: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Redaction {
    rules: Option<PathBuf>,
}

impl Config {
    /// Paths in the file are relative to it.
    pub fn read(path: &Path) -> Result<Self> {
        let parse = |text: String| -> Result<Self> {
            let mut config: Self = policy_file::parse_toml(&text)?;
            config.written = policy_file::parse_toml(&text)?;
            config.gates.iter().try_for_each(|(name, gate)| {
                gate.check(name).map_err(|error| error.within(format_args!("gates.{name}")))
            })?;
            for (name, proxy) in &config.proxies {
                proxy
                    .prepare(name, files::parent_of(path))
                    .map_err(|error| error.within(format_args!("proxies.{name}")))?;
            }
            for (name, admission) in &config.admission {
                admission.check(name).map_err(|error| error.within(format_args!("admission.{name}")))?;
            }
            NotifySettings::prepare_all(&config.notify, files::parent_of(path))?;
            if let Some(provider) = config.sign_in.as_mut().and_then(Arc::get_mut) {
                provider.prepare(files::parent_of(path)).map_err(|error| error.within("sign_in"))?;
            }
            let is_base = |url: &str| is_url(url) && url.parse::<Uri>().is_ok() && !url.contains(['?', '#']);
            if !config.public_url.as_deref().is_none_or(is_base) {
                return Err(Error::input(
                    "public_url must be a URL with no query, such as https://lazaret.example.org",
                ));
            }
            Ok(config)
        };
        let mut config = parse(files::read_text(path, CONFIG_FILE_BYTES_MAX)?)
            .map_err(|error| error.within(path.display()))?;
        for relative in config
            .consult
            .iter_mut()
            .filter_map(|other| other.token_file.as_mut())
            .chain(&mut config.redaction.rules)
            .chain(&mut config.dns.log)
        {
            *relative = files::parent_of(path).join(&relative);
        }
        Ok(config)
    }

    /// The configured rules; if none are configured, the ledger keeps those that it last had.
    pub fn redactor(&self, folder: &Folder) -> Result<Redactor> {
        self.redaction.rules.as_deref().map_or_else(|| Redactor::of_folder(folder), Redactor::from_file)
    }
}
