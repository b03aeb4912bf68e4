//! The options of every command, and what follows from them.

use std::{
    io::IsTerminal,
    path::{Path, PathBuf},
    sync::Once,
};

use lazaret_format::{Hash, SigningKey};
use serde::Serialize;

use super::{Exit, output, printer};
use crate::{
    Error, Result,
    base::text,
    client::{self, source::Source},
    env::{
        keys::{self, AuthorityKey},
        memory::Memory,
        owner,
    },
    http::stand_in,
    store::{Folder, RESTORED},
};

const AGENT_VARIABLE: &str = "SSH_AUTH_SOCK";
const PASSPHRASE_VARIABLE: &str = "LAZARET_PASSPHRASE";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Options for every command", next_display_order = 900)]
pub(super) struct Context {
    /// The ledger's folder, a server's URL, or an export to read
    #[arg(long, global = true, env = "LAZARET_LEDGER", default_value = ".lazaret", value_name = "DIR|URL")]
    pub ledger: PathBuf,
    /// The private key to sign with (PEM or OpenSSH; a passphrase is asked for, or read from LAZARET_PASSPHRASE), or a public key to sign through ssh-agent
    #[arg(long, global = true, env = "LAZARET_KEY", value_name = "FILE")]
    pub key: Option<PathBuf>,
    /// The bearer token for a URL
    #[arg(long, global = true, env = "LAZARET_TOKEN", hide_env_values = true)]
    pub token: Option<String>,
    /// The ledger's id; needed whenever the source is a URL or an export
    #[arg(long, global = true, env = "LAZARET_TRUST", value_name = "LEDGER_ID")]
    pub trust: Option<Hash>,
    /// Take whichever of those four are not given from this profile [default: the one for --ledger, or else `default`]
    #[arg(long, global = true, env = "LAZARET_PROFILE", value_name = "NAME")]
    pub profile: Option<String>,
    /// About how much memory to use. Less costs only speed [default: 256MB, or 100MB for a guard]
    #[arg(long, global = true, env = "LAZARET_MEMORY", value_name = "SIZE", value_parser = memory)]
    pub memory: Option<Memory>,
    /// Print one JSON value
    #[arg(long, global = true)]
    pub json: bool,
    /// Whether `ledger` is more than its default.
    #[arg(skip)]
    pub is_ledger_given: bool,
    /// Whether `token` is a profile's, which only its own ledger may see.
    #[arg(skip)]
    pub is_token_kept: bool,
    /// Why the ledger may not be used. Only the commands that need it fail.
    #[arg(skip)]
    pub barred: Option<Error>,
}

fn memory(text: &str) -> Result<Memory> {
    let least = bytesize::ByteSize(Memory::BYTES_MIN);
    let size = text.parse().ok().filter(|size: &bytesize::ByteSize| *size >= least);
    size.map(|size| Memory(size.0)).ok_or_else(|| {
        Error::input(format!("give a size of at least {}MB, such as 256MB", least.0 / 1_000_000))
    })
}

impl Context {
    /// Makes root work in the ledger's folder as the user who owns it.
    pub fn adopt_folder(&mut self) {
        match self
            .folder()
            .map(|folder| owner::adopt(folder.path(), folder.holds_store(), folder.is_roots_ledger()))
        {
            Ok(Ok(path)) => self.ledger = path,
            Ok(Err(error)) => self.barred = Some(error),
            Err(_not_a_folder) => {}
        }
    }

    /// Reaches the ledger, waiting for any other command that has it open.
    pub fn source(&self) -> Result<Source> {
        self.barred.clone().map_or(Ok(()), Err)?;
        self.warn_if_just_restored();
        self.source_at(&self.ledger)
    }

    fn warn_if_just_restored(&self) {
        static ONCE: Once = Once::new();
        let mark = self.ledger.join(RESTORED);
        // `repair --from` writes in it.
        if mark.metadata().is_ok_and(|found| found.len() == 0) {
            let warning = format!(
                "this ledger was restored from a backup, and may lack later quarantines; add the newest copy with `lazaret repair --from`, or if there is none, remove {}",
                mark.display()
            );
            ONCE.call_once(|| output::remark("warning", &warning));
        }
    }

    pub fn source_at(&self, place: &Path) -> Result<Source> {
        Source::open(place, self.token_for(place), self.trust, stand_in::open)
    }

    pub fn token_for(&self, place: &Path) -> Option<String> {
        self.token.clone().filter(|_| !self.is_token_kept || place == self.ledger)
    }

    /// The ledger's folder, for what cannot be done from afar.
    pub fn folder(&self) -> Result<Folder> {
        if self.ledger.to_str().is_some_and(client::is_url) || self.ledger.is_file() {
            return Err(Error::input("this works on a ledger's own folder; point --ledger at one"));
        }
        self.barred.clone().map_or(Ok(Folder::new(&self.ledger)), Err)
    }

    /// Like [`Self::signing_key`], but a public key's file means its private half in `ssh-agent`.
    pub fn authority_key(&self) -> Result<AuthorityKey> {
        // A pipe can be read only once, and holds a private key.
        let public = self
            .key
            .as_ref()
            .filter(|path| path.is_file())
            .and_then(|path| Some((path, keys::load_public_id(path).ok()?)));
        let Some((path, public)) = public else { return self.signing_key().map(AuthorityKey::from) };
        let socket = std::env::var_os(AGENT_VARIABLE).filter(|socket| !socket.is_empty()).ok_or_else(|| {
            Error::input(format!(
                "this is a public key, which signs through ssh-agent, and {AGENT_VARIABLE} is not set; start an agent, or sign with the private key, usually the same name without .pub"
            ))
        });
        socket
            .and_then(|socket| AuthorityKey::in_agent(public, socket.as_ref()))
            .map(|key| key.announcing(super::signing::announce))
            .map_err(|error| error.within(path.display()))
    }

    /// Load it before opening the ledger, so that others do not wait while a passphrase is typed.
    pub fn signing_key(&self) -> Result<SigningKey> {
        let path = self.key.as_ref().ok_or_else(|| {
            // A profile that could not be used may have been the one with the key.
            self.barred.clone().unwrap_or(Error::input(
                "this must be signed; pass an authority's private key with --key FILE, or set LAZARET_KEY",
            ))
        })?;
        keys::load(path, || {
            // Earlier remarks come before the prompt.
            printer::wait();
            let unasked = || {
                Error::input(format!(
                    "the key has a passphrase, and there is no terminal to ask on; set {PASSPHRASE_VARIABLE}"
                ))
            };
            std::env::var(PASSPHRASE_VARIABLE).or_else(|_| match std::io::stderr().is_terminal() {
                true => rpassword::prompt_password(format!(
                    "Passphrase for {}: ",
                    text::visible(&path.to_string_lossy())
                ))
                .map_err(|error| {
                    Error::input(format!(
                        "no passphrase was read ({error}); type it, or set {PASSPHRASE_VARIABLE}"
                    ))
                }),
                false => Err(unasked()),
            })
        })
    }

    /// Prints `value` with `--json`, and otherwise the text, in which users' words must already be visible.
    pub fn print(&self, value: &impl Serialize, text: impl FnOnce() -> String) -> Result<Exit> {
        output::print(&if self.json { output::json(value) } else { text() }).map(|()| Exit::Done)
    }

    pub fn fail(&self, error: &Error) {
        if self.json {
            printer::to_stdout(output::json(error) + "\n");
        }
        output::remark("error", &error.to_string());
    }
}
