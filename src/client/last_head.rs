//! The last head seen from each server, kept in the user's state folder so that a rollback shows.

use std::path::PathBuf;

use lazaret_format::{Hash, Head};

use crate::{files, portable};

pub(super) fn path(server: &str, ledger: Hash) -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    Some(state.join("lazaret").join(format!("{ledger:.32}-{:.16}.head", Hash::of_content(server.as_bytes()))))
}

pub(super) fn load(server: &str, ledger: Hash) -> Option<Head> {
    portable::read_head(&path(server, ledger)?).ok()
}

pub(super) fn store(server: &str, head: &Head) {
    let ledger = head.position.ledger;
    let Some(path) =
        path(server, ledger).filter(|_| load(server, ledger).is_none_or(|seen| seen.size() < head.size()))
    else {
        return;
    };
    if let Err(error) =
        files::create_private_dir(files::parent_of(&path)).and_then(|()| portable::write_head(&path, head))
    {
        tracing::warn!(
            "this head cannot be remembered, so a rollback of the server would go unnoticed: {error}"
        );
    }
}
