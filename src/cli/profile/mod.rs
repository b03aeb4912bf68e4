//! Keeping a person's URL, ledger id, key and token, so that they give them once.

mod file;

use std::{
    io::{IsTerminal, stderr, stdin},
    path::PathBuf,
};

use lazaret_format::{History, PublicKey};
use serde_json::{Value, json};

pub(super) use file::{actor, apply};

use super::{Context, Exit, output, printer};
use crate::{
    Error, Result,
    base::{
        at_path::AtPath,
        text::{joined, visible},
    },
    client::{self, source::trust_needed},
    env::keys,
    node::tokens::actor_typed,
};
use file::{DEFAULT, Profile, Profiles};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Try --ledger URL, --trust, --key and --token, and keep them. On a terminal, a missing token is asked for
    Set {
        /// [default: --profile, or else `default`]
        name: Option<String>,
        /// The authority that signed the server's certificate, in PEM [default: LAZARET_CA]
        #[arg(long, value_name = "FILE")]
        ca: Option<PathBuf>,
        /// The actor that commands ask as, in place of the OS user. A token that is bound to one needs it
        #[arg(long, value_name = "NAME")]
        actor: Option<String>,
    },
    /// List the profiles, without their tokens
    List,
    /// Forget a profile. Its token stays valid until the operator revokes it
    Remove {
        /// [default: --profile, or else `default`]
        name: Option<String>,
    },
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    let mut profiles = Profiles::read()?;
    let meant = |name: Option<String>| name.or(context.profile.clone()).unwrap_or(DEFAULT.into());
    match command {
        Command::Set { name, ca, actor } => {
            let name = meant(name);
            let profile = gather(context, profiles.by_name.get(&name), ca, actor)?;
            let signs_as = try_out(context, &profile)?;
            let mut value = described(&name, &profile);
            let rows = [
                ("ledger", profile.ledger.clone()),
                ("id", profile.trust.to_string()),
                ("key", signs_as.clone()),
            ];
            profiles.by_name.insert(name.clone(), profile);
            profiles.write()?;
            (value["file"], value["signs_as"]) = (profiles.path.to_string_lossy().into(), signs_as.into());
            context.print(&value, || {
                let place = visible(&profiles.path.to_string_lossy()).into_owned();
                format!("Saved the profile {} in {place}.\n{}", visible(&name), output::fields(rows))
            })
        }
        Command::List => {
            let values =
                Vec::from_iter(profiles.by_name.iter().map(|(name, profile)| described(name, profile)));
            let row = |(name, profile): (&String, &Profile)| {
                let key = profile.key.as_ref().map_or("none".into(), |path| path.to_string_lossy().into());
                vec![name.clone(), profile.ledger.clone(), format!("{:.16}…", profile.trust), key]
            };
            context.print(&json!({ "profiles": values }), || match values.is_empty() {
                true => "There is no profile. `lazaret profile set` makes one.".into(),
                false => output::table(&["name", "ledger", "id", "key"], 3, profiles.by_name.iter().map(row)),
            })
        }
        Command::Remove { name } => {
            let name = meant(name);
            profiles.named(&name)?;
            profiles.by_name.remove(&name);
            profiles.write()?;
            context.print(&json!({ "removed": name }), || format!("Removed the profile {}.", visible(&name)))
        }
    }
}

fn described(name: &str, profile: &Profile) -> Value {
    let Profile { ledger, trust, key, token, ca, actor } = profile;
    let [key, ca] = [key, ca].map(|path| path.as_ref().map(|path| path.to_string_lossy()));
    json!({ "name": name, "ledger": ledger, "trust": trust, "key": key, "has_token": token.is_some(), "ca": ca, "actor": actor })
}

/// What the options give. While the ledger stays the same, the rest is kept from the profile as it was `before`.
fn gather(
    context: &Context,
    before: Option<&Profile>,
    ca: Option<PathBuf>,
    actor: Option<String>,
) -> Result<Profile> {
    let url =
        context.ledger.to_str().filter(|text| client::is_url(text)).map(|url| url.trim_end_matches('/'));
    let before = before.filter(|before| url.map_or(!context.is_ledger_given, |url| url == before.ledger));
    let ledger = url.or(before.map(|before| before.ledger.as_str()));
    let ledger =
        ledger.ok_or_else(|| Error::input("a profile is for a server; pass --ledger https://HOST:PORT"))?;
    let whole =
        |path: Option<PathBuf>| path.map(|path| std::path::absolute(&path).storing(&path)).transpose();
    Ok(Profile {
        ledger: ledger.into(),
        trust: context.trust.or(before.map(|before| before.trust)).ok_or_else(|| trust_needed("a URL"))?,
        key: whole(context.key.clone())?.or(before.and_then(|before| before.key.clone())),
        ca: whole(ca.or_else(client::authorities_from_environment))?
            .or(before.and_then(|before| before.ca.clone())),
        actor: actor
            .as_deref()
            .map(actor_typed)
            .transpose()?
            .or(before.and_then(|before| before.actor.clone())),
        token: match context.token.clone().or(before.and_then(|before| before.token.clone())) {
            None => ask_for_token()?,
            given => given,
        },
    })
}

/// Typed here, it stays out of the shell's history.
fn ask_for_token() -> Result<Option<String>> {
    if !(stdin().is_terminal() && stderr().is_terminal()) {
        return Ok(None);
    }
    printer::wait();
    let typed = rpassword::prompt_password("Token: ").map_err(|error| {
        Error::input(format!("no token was read ({error}); type it, or set LAZARET_TOKEN"))
    })?;
    Ok(Some(typed.trim().to_owned()).filter(|token| !token.is_empty()))
}

/// Fails unless the server proves to be that ledger and takes the token. Says whose the key is.
fn try_out(context: &Context, profile: &Profile) -> Result<String> {
    let mut context = context.clone();
    profile.apply(&mut context)?;
    let id_of = |path: &PathBuf| {
        keys::load_public_id(path).or_else(|_| Ok::<_, Error>(PublicKey::of(&context.signing_key()?)))
    };
    let key = profile.key.as_ref().map(id_of).transpose()?;
    let owner = |history: &dyn History| {
        let found = key.as_ref().and_then(|key| history.governance().policy().authority_of(key));
        Ok(match (found, &key) {
            (Some((name, authority)), _) => format!("signs as {name}: {}", joined(&authority.roles)),
            (None, Some(_)) => "is no authority's, until the governors enrol it".into(),
            (None, None) => "none, so this profile only reads and checks".into(),
        })
    };
    context
        .source()
        .and_then(|source| source.read(&[], None, owner))
        .map_err(|error| error.within("nothing was saved"))
}
