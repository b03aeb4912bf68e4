//! The last head and policy seen from each server, kept in the user's state folder so that a rollback shows.

use std::path::{Path, PathBuf};

use lazaret_format::{Governance, Hash, Head};

use crate::{Error, ErrorKind, Result, env::files, protocol::small_files};

pub(super) fn path(server: &str, ledger: Hash) -> Option<PathBuf> {
    let name = format!("{ledger:.32}-{:.16}.head", Hash::of_content(server.as_bytes()));
    Some(files::state_folder()?.join(name))
}

pub(super) fn load(server: &str, ledger: Hash) -> Result<Option<Head>> {
    read_if_present(server, path(server, ledger), small_files::read_head)
}

/// The id of the policy that was in force at the last head.
pub(super) fn load_policy(server: &str, ledger: Hash) -> Result<Option<Hash>> {
    read_if_present(server, path(server, ledger).map(|path| path.with_extension("policy")), |path| {
        let id = files::read_text(path, 1_024)?.trim().parse();
        id.map_err(|_| Error::input(format!("{} holds no policy's id", path.display())))
    })
}

/// A file that is there and cannot be read is an error: passing over it would forgive a rollback.
fn read_if_present<T>(
    server: &str,
    path: Option<PathBuf>,
    read: fn(&Path) -> Result<T>,
) -> Result<Option<T>> {
    let unreadable = |error: Error| match error.kind() {
        _ if error.is_shortage() => error,
        ErrorKind::NewerRelease => {
            error.within(format_args!("the last head seen from {server} cannot be read"))
        }
        _ => Error::unavailable(format!(
            "the last head seen from {server} cannot be read ({error}); if no newer release wrote it, remove the file"
        )),
    };
    path.filter(|path| path.exists()).map(|path| read(&path).map_err(unreadable)).transpose()
}

pub(super) fn store(server: &str, head: &Head, governance: &Governance) {
    let ledger = head.position.ledger;
    let is_news = load(server, ledger).is_ok_and(|seen| seen.is_none_or(|seen| seen.size() < head.size()));
    if !is_news {
        return;
    }
    let policy = governance.term().id.to_string();
    let homeless = || Error::unavailable("this user has no home; set XDG_STATE_HOME to an absolute path");
    let stored = path(server, ledger).ok_or_else(homeless).and_then(|path| {
        files::create_private_dir(files::parent_of(&path))?;
        files::write(&path.with_extension("policy"), files::SECRET, policy.as_bytes())?;
        small_files::write_head(&path, head)
    });
    if let Err(error) = stored {
        tracing::warn!(
            "this head cannot be remembered, so a rollback of the server would go unnoticed: {error}"
        );
    }
}
