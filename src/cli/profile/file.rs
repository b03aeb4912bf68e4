//! The file of a person's profiles, and which of them a command uses.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::OnceLock,
};

use lazaret_format::Hash;
use reqwest::Url;
use serde::{Deserialize, Serialize};

use crate::{
    Error, ErrorKind, Result,
    cli::{Context, output},
    client,
    env::files,
    ledger::policy_file,
};

pub(super) const DEFAULT: &str = "default";
const FILE_BYTES_MAX: usize = 1 << 20;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Profile {
    pub ledger: String,
    pub trust: Hash,
    pub key: Option<PathBuf>,
    pub token: Option<String>,
    /// The authorities that signed the server's certificate.
    pub ca: Option<PathBuf>,
    pub actor: Option<String>,
}

static ACTOR: OnceLock<String> = OnceLock::new();

/// The actor that the profile in use names.
pub(in crate::cli) fn actor() -> Option<String> {
    ACTOR.get().cloned()
}

pub(super) struct Profiles {
    pub path: PathBuf,
    pub by_name: BTreeMap<String, Profile>,
}

impl Profiles {
    pub fn read() -> Result<Self> {
        let folder = files::settings_folder()
            .ok_or_else(|| Error::input("this user has no home; set XDG_CONFIG_HOME"))?;
        let path = folder.join("profiles.toml");
        let mut by_name = BTreeMap::<String, Profile>::new();
        if path.exists() {
            // The parser's message quotes the line, which may hold a token.
            by_name =
                policy_file::parse_toml(&files::read_text(&path, FILE_BYTES_MAX)?).map_err(|error| {
                    let problem = regex::Regex::new(r"lzt_\w+")
                        .map(|token| token.replace_all(&error.to_string(), "…").into_owned());
                    Error::input(format!(
                        "{}: {}; mend the file, or remove it",
                        path.display(),
                        problem.unwrap_or_default()
                    ))
                })?;
        }
        for profile in by_name.values_mut() {
            profile.key.iter_mut().chain(&mut profile.ca).for_each(|path| *path = folder.join(&path));
        }
        Ok(Self { path, by_name })
    }

    pub fn write(&self) -> Result<()> {
        files::create_private_dir(files::parent_of(&self.path))?;
        files::write(
            &self.path,
            files::SECRET,
            toml::to_string(&self.by_name).map_err(Error::input)?.as_bytes(),
        )
    }

    pub fn named(&self, name: &str) -> Result<&Profile> {
        self.by_name.get(name).ok_or_else(|| {
            Error::new(
                ErrorKind::NotFound,
                format!("there is no profile {name:?}; `lazaret profile list` shows them"),
            )
        })
    }

    /// The profile for a command that names the URL `ledger`.
    fn at(&self, ledger: &Path) -> Result<Option<&Profile>> {
        match Vec::from_iter(self.by_name.iter().filter(|(_, profile)| profile.is_at(ledger)))[..] {
            [] => Ok(None),
            [(_, only)] => Ok(Some(only)),
            ref several => match several.iter().find(|(name, _)| *name == DEFAULT) {
                Some((_, usual)) => Ok(Some(usual)),
                None => {
                    Err(Error::input("several profiles are for this ledger; choose one with --profile NAME"))
                }
            },
        }
    }
}

impl Profile {
    fn is_at(&self, ledger: &Path) -> bool {
        let normal =
            |text: &str| Url::parse(text).ok().map(|url| url.as_str().trim_end_matches('/').to_owned());
        ledger.to_str().and_then(normal).is_some_and(|url| Some(url) == normal(&self.ledger))
    }

    /// Supplies what was not given. Its token and key are never used with another ledger than its own.
    pub fn apply(&self, context: &mut Context) -> Result<()> {
        if context.trust.is_some_and(|trust| trust != self.trust) {
            return Err(Error::input(format!(
                "your profile knows the ledger at {} as {}, and --trust gives another id; ask its operator which is right before you go on",
                self.ledger, self.trust
            )));
        }
        context.ledger = self.ledger.clone().into();
        context.trust = Some(self.trust);
        context.key = context.key.take().or(self.key.clone());
        context.is_token_kept = context.token.is_none();
        context.token = context.token.take().or(self.token.clone());
        if let Some(actor) = &self.actor {
            ACTOR.get_or_init(|| actor.clone());
        }
        self.ca.iter().for_each(|path| client::trust_authorities_for(&self.ledger, path.clone()));
        Ok(())
    }
}

/// Fills `context` from the profile that it asks for, or that is for its URL, or else from the default one.
pub(in crate::cli) fn apply(context: &mut Context) -> Result<()> {
    let is_ledger_given = context.is_ledger_given;
    if let Some(name) = context.profile.clone() {
        let profiles = Profiles::read()?;
        let profile = profiles.named(&name)?;
        if is_ledger_given && !profile.is_at(&context.ledger) {
            return Err(Error::input(format!(
                "the profile {name:?} is for {}, and --ledger or LAZARET_LEDGER names another; leave one out",
                profile.ledger
            )));
        }
        return profile.apply(context);
    }
    if files::settings_folder().is_none()
        || (is_ledger_given && !context.ledger.to_str().is_some_and(client::is_url))
    {
        return Ok(());
    }
    if is_ledger_given {
        // A command that says everything itself must not fail for a file that it does not need.
        let found = Profiles::read().and_then(|profiles| Ok(profiles.at(&context.ledger)?.cloned()));
        let unused = |error: &Error| output::remark("warning", &format!("no profile is used: {error}"));
        return found.inspect_err(unused).ok().flatten().map_or(Ok(()), |profile| profile.apply(context));
    }
    match Profiles::read()?.by_name.get(DEFAULT) {
        // A checkout could bring a ledger of its own, and a trial must not reach the real one.
        Some(profile) if context.ledger.exists() => Err(Error::input(format!(
            "there is a ledger in this folder, and your profile is for {}; choose with --ledger .lazaret or --profile {DEFAULT}",
            profile.ledger
        ))),
        Some(profile) => profile.apply(context),
        None => Ok(()),
    }
}
