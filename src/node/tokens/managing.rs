//! Making, adopting and revoking a folder's tokens.

use std::{collections::BTreeSet, path::Path};

use lazaret_format::{Timestamp, fold_actor};

use super::{
    Holder, Role, TokenView,
    holder::{actor_typed, free_name, hash_of},
    noting::{Deed, Note},
    register::{FILE, Register},
};
use crate::{
    Error, ErrorKind, Result,
    base::text::shell_word,
    env::{clock, files, keys},
    store::Folder,
};

const ADOPTED_BYTES_MAX: usize = 1 << 20;

/// What a new token is to be.
#[derive(Default)]
pub(crate) struct Terms {
    pub roles: BTreeSet<Role>,
    pub life_ms: Option<u64>,
    pub actor: Option<String>,
    /// Whether it may join a token of its name that never expires.
    pub rotates: bool,
}

/// Which of a name's tokens are meant.
#[derive(Clone, Copy)]
pub(crate) enum Which<'a> {
    All,
    AllButNewest,
    WithId(&'a str),
}

pub(crate) fn list(folder: &Folder) -> Result<Vec<Holder>> {
    Register::read(folder).map(|register| register.tokens)
}

/// Makes a token, and returns the only copy of it.
pub(crate) fn create(folder: &Folder, name: &str, terms: Terms) -> Result<(String, TokenView)> {
    let (token, created) = (format!("lzt_{}", hex::encode(keys::random_bytes()?)), clock::now());
    let holder = Holder {
        created,
        expires: terms.life_ms.map(|life_ms| created.plus(life_ms)),
        actor: terms.actor.as_deref().map(actor_typed).transpose()?,
        hash: hash_of(&token),
        ..Holder::without_token(free_name(name)?, terms.roles)
    };
    if holder.expires.is_some_and(|end| end <= created || end >= Timestamp::MAX) {
        return Err(Error::input("that is no life for a token; give a period such as 12h or 90d"));
    }
    let view = holder.view();
    Register::change(folder, |register| {
        let name = &holder.name;
        for other in register.tokens.iter().filter(|other| other.name == *name && !other.has_expired(created))
        {
            // A name is an identity, so a second holder must not get one by accident.
            if other.expires.is_none() && !terms.rotates {
                return Err(Error::input(format!(
                    "{name} already has a token; pass --rotate to let a new one overlap with it, or choose another name"
                )));
            }
            if let Some(actor) = other.actor.as_ref().filter(|_| other.actor != holder.actor) {
                return Err(Error::input(format!(
                    "{name} has a token that is bound to the actor {actor}; pass --actor {actor} again, or choose another name"
                )));
            }
        }
        register.unnoted.push(Note::new(Deed::Made, &holder));
        register.tokens.push(holder);
        Ok((token, view))
    })
}

/// Returns those that it revoked.
pub(crate) fn revoke(folder: &Folder, name: &str, which: Which) -> Result<Vec<TokenView>> {
    let name = fold_actor(name)?;
    Register::change(folder, |register| {
        let mut own = Vec::from_iter(register.tokens.iter().filter(|holder| holder.name == name).cloned());
        // The newest that still works comes last.
        own.sort_by_key(|holder| (!holder.has_expired(clock::now()), holder.created));
        let none = match which {
            _ if own.is_empty() => format!("{name} has no token"),
            Which::All => String::new(),
            Which::AllButNewest => {
                own.pop();
                format!("{name} has only one token")
            }
            Which::WithId(id) => {
                own.retain(|holder| holder.view().id.eq_ignore_ascii_case(id.trim()));
                format!("{name} has no token with that id")
            }
        };
        if own.is_empty() {
            return Err(Error::new(
                ErrorKind::NotFound,
                format!("{none}; `lazaret token list` shows them all"),
            ));
        }
        register.revoked.extend(own.iter().map(|holder| (holder.hash, holder.expires)));
        register.unnoted.extend(own.iter().map(|holder| Note::new(Deed::Revoked, holder)));
        Ok(own.iter().map(Holder::view).collect())
    })
}

/// Adds the holders in `path`, which another folder wrote. Doing so again changes nothing. Returns their names,
/// and then the names of those that stay revoked.
pub(crate) fn adopt(folder: &Folder, path: &Path) -> Result<[Vec<String>; 2]> {
    let not_tokens = || {
        Error::input(format!(
            "{} is no folder's {FILE}; make one with `lazaret token new --ledger DIR`",
            path.display()
        ))
    };
    let theirs = Register::parse(files::read_text(path, ADOPTED_BYTES_MAX)?.as_bytes(), path)
        .map_err(|error| error.unless_newer(|_| not_tokens()))?;
    let is_normal = |holder: &Holder| free_name(&holder.name).is_ok_and(|name| name == holder.name);
    if (theirs.tokens.is_empty() && theirs.revoked.is_empty()) || !theirs.tokens.iter().all(is_normal) {
        return Err(not_tokens());
    }
    // These are stored first, so that no fault in the rest keeps a revoked token alive.
    Register::change(folder, |register| {
        register.revoked.extend(&theirs.revoked);
        for holder in register.tokens.extract_if(.., |own| theirs.revoked.contains_key(&own.hash)) {
            register.unnoted.push(Note::new(Deed::Revoked, &holder));
        }
        Ok(())
    })?;
    Register::change(folder, |register| {
        let [mut adopted, mut revoked] = [Vec::new(), Vec::new()];
        for holder in &theirs.tokens {
            if register.revoked.contains_key(&holder.hash) {
                revoked.push(holder.name.clone());
                continue;
            }
            if register.tokens.iter().any(|own| own.name == holder.name && !theirs.tokens.contains(own)) {
                return Err(Error::input(format!(
                    "{} already has another token here; revoke that first",
                    holder.name
                )));
            }
            if !register.tokens.contains(holder) {
                register.unnoted.push(Note::new(Deed::Made, holder));
                register.tokens.push(holder.clone());
            }
            adopted.push(holder.name.clone());
        }
        Ok([adopted, revoked])
    })
}

/// A sentence for each name among `tokens` that is, or is bound to, one of the `former` authorities.
pub(crate) fn leftovers(tokens: Vec<TokenView>, former: &[String]) -> Vec<String> {
    let former = BTreeSet::from_iter(former.iter().filter_map(|name| fold_actor(name).ok()));
    let sentence = |token: TokenView| {
        let owner = [&token.name].into_iter().chain(&token.actor).find(|name| former.contains(*name))?;
        Some(format!(
            "{owner} is no longer an authority, but still has a token; to end it, run `lazaret token revoke {}` on the ledger's machine",
            shell_word(&token.name)
        ))
    };
    Vec::from_iter(BTreeSet::from_iter(tokens.into_iter().filter_map(sentence)))
}
