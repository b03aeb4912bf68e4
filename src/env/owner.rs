//! Root at work in a ledger's folder that another user owns.
//!
//! There root takes on the owner's identity for the file system, so what it makes is the owner's, and a
//! link that the owner placed leads nowhere that the owner could not go. Everywhere else it stays root, to
//! read its own keys and lists. That identity belongs to a thread, and new threads inherit it.

use std::{
    ffi::CString,
    fs::{File, Metadata},
    io,
    marker::PhantomData,
    os::{fd::AsRawFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
    sync::OnceLock,
};

use nix::unistd::{Gid, Uid, User, getegid, geteuid, getgrouplist, getgroups, setfsgid, setfsuid, setgroups};

use crate::{
    Error, Result,
    base::{at_path::AtPath, shortage},
};

/// The group of nobody, for an owner who has none but root's.
const NO_GROUP: u32 = 65_534;

static ADOPTED: OnceLock<Adopted> = OnceLock::new();

struct Adopted {
    typed: PathBuf,
    /// The typed path, or one through a descriptor where that will not do.
    path: PathBuf,
    _descriptor: File,
    user: Uid,
    group: Gid,
    groups_before: Vec<Gid>,
}

/// Keeps this thread's identity changed, until dropped.
#[must_use]
pub(crate) struct Acting {
    before: Option<(Uid, Gid)>,
    _on_one_thread: PhantomData<*const ()>,
}

impl Acting {
    fn begin(identity: Option<(Uid, Gid)>) -> Self {
        let before = identity.map(|(user, group)| (setfsuid(user), setfsgid(group)));
        Self { before, _on_one_thread: PhantomData }
    }
}

impl Drop for Acting {
    fn drop(&mut self) {
        if let Some((user, group)) = self.before {
            setfsuid(user);
            setfsgid(group);
        }
    }
}

/// Acts as the owner if `path` is in the adopted folder, and otherwise as whoever started the process.
pub(crate) fn act_in(path: &Path) -> Acting {
    match ADOPTED.get().filter(|adopted| path.starts_with(&adopted.path)) {
        Some(adopted) => Acting::begin(Some((adopted.user, adopted.group))),
        None => act_as_caller(),
    }
}

pub(crate) fn act_as_caller() -> Acting {
    Acting::begin(ADOPTED.get().map(|_| (geteuid(), getegid())))
}

/// If this process is root's and the folder is another user's, works there as that user from now on.
/// Returns the path by which to reach the folder.
#[cfg(feature = "cli")]
pub(crate) fn adopt(typed: &Path, holds_store: bool, is_roots_ledger: bool) -> Result<PathBuf> {
    if !geteuid().is_root() {
        return Ok(typed.into());
    }
    // The dot keeps a pipe of that name from being opened.
    let Ok(descriptor) = File::open(typed.join(".")) else {
        return refuse_planted_link(typed, 0, holds_store).map(|()| typed.into());
    };
    let found = descriptor.metadata().storing(typed)?;
    refuse_planted_link(typed, found.uid(), holds_store)?;
    if found.uid() == 0 || is_roots_ledger {
        return Ok(typed.into());
    }
    let user = Uid::from_raw(found.uid());
    let cannot_act = |error| {
        Error::unavailable(format!(
            "{} belongs to {}, and this process cannot act as that user ({error}); run it as that user",
            typed.display(),
            name_of(user)
        ))
    };
    let (group, groups) = groups_of(&found).map_err(cannot_act)?;
    let groups_before = getgroups().map_err(cannot_act)?;
    setgroups(&groups).map_err(cannot_act)?;
    // These threads also read the caller's files, so they must not be born with the owner's identity.
    shortage::start_workers()?;

    let acting = Acting::begin(Some((user, group)));
    // The calls report no failure, but each returns the identity that was in force.
    if (setfsuid(user), setfsgid(group)) != (user, group) {
        return Err(cannot_act(nix::Error::EPERM));
    }
    // A container's volume lies below folders that only root may enter. And `..` starts other paths too.
    let will_do = typed.file_name().is_some()
        && std::path::absolute(typed).is_ok_and(|whole| whole.join(".").is_dir() && typed.is_dir());
    drop(acting);
    let path =
        if will_do { typed.into() } else { format!("/proc/self/./fd/{}", descriptor.as_raw_fd()).into() };
    let adopted = Adopted { typed: typed.into(), path, _descriptor: descriptor, user, group, groups_before };
    Ok(ADOPTED.get_or_init(|| adopted).path.clone())
}

/// A user's link could otherwise have root start a ledger's files in any folder of the machine.
fn refuse_planted_link(typed: &Path, folder_owner: u32, holds_store: bool) -> Result<()> {
    let planted = typed.ancestors().find_map(|path| {
        // A slash at the end would make the link be followed.
        let link = path.components().as_path().symlink_metadata().ok().filter(Metadata::is_symlink)?;
        (![0, folder_owner].contains(&link.uid())).then_some((path, Uid::from_raw(link.uid())))
    });
    match planted.filter(|_| !holds_store) {
        Some((link, user)) => Err(Error::input(format!(
            "{} is a link of {} that leads to no ledger, so root does not follow it; give --ledger the folder's own path",
            link.display(),
            name_of(user)
        ))),
        None => Ok(()),
    }
}

/// The main group of the folder's owner, and all of that user's groups.
fn groups_of(folder: &Metadata) -> nix::Result<(Gid, Vec<Gid>)> {
    // A container's user is often in no list of users, and some hosts have no such list.
    let Ok(Some(user)) = User::from_uid(folder.uid().into()) else {
        return Ok((Gid::from_raw(if folder.gid() == 0 { NO_GROUP } else { folder.gid() }), Vec::new()));
    };
    let name = CString::new(user.name).map_err(|_| nix::Error::EINVAL)?;
    Ok((user.gid, getgrouplist(&name, user.gid)?))
}

/// `None` if the host lists no such user.
pub(crate) fn listed_name(user: Uid) -> Result<Option<String>> {
    match User::from_uid(user) {
        Ok(found) => Ok(found.map(|found| found.name)),
        Err(nix::Error::ENOENT | nix::Error::ESRCH) => Ok(None),
        // Asking as an unlisted user instead would pass a quarantine on the user's name.
        Err(error) => {
            let error = io::Error::from(error);
            let remedy = shortage::remedy(&error).unwrap_or("check the user database, and try again");
            Err(Error::unavailable(format!("cannot look up the name of user {user}: {error}; {remedy}")))
        }
    }
}

pub(crate) fn unlisted_actor(user: Uid) -> String {
    format!("uid:{user}")
}

pub(crate) fn name_of(user: Uid) -> String {
    User::from_uid(user).ok().flatten().map_or_else(|| format!("uid {user}"), |user| user.name)
}

/// Whether `user` owns the adopted folder.
pub(crate) fn is_adopted(user: u32) -> bool {
    ADOPTED.get().is_some_and(|adopted| adopted.user.as_raw() == user)
}

/// Gives the process its own groups back, for a program that it is about to become.
pub(crate) fn restore_groups() -> io::Result<()> {
    ADOPTED.get().map_or(Ok(()), |adopted| Ok(setgroups(&adopted.groups_before)?))
}

/// Puts the path that the user typed, as `spell` writes it, in place of the one through a descriptor.
pub(crate) fn with_typed_path(text: String, spell: fn(&str) -> String) -> String {
    match ADOPTED.get().filter(|adopted| adopted.path != adopted.typed) {
        Some(Adopted { typed, path, .. }) => {
            text.replace(&*path.to_string_lossy(), &spell(&typed.to_string_lossy()))
        }
        None => text,
    }
}
