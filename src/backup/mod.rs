//! A backup is a folder like the ledger's own, with a manifest. It can be read in place, and never written.

mod manifest;
pub(crate) mod missing;
mod restore;
mod staging;

use std::{
    collections::BTreeMap,
    fs::{DirBuilder, File, OpenOptions},
    io::{self, Seek},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::Path,
};

use lazaret_format::{Hash, Head};

pub(crate) use restore::{restore, supply};

use crate::{
    Error, ErrorKind, Ledger, Options, Result,
    base::at_path::AtPath,
    client::{FolderClient, OpenStandIn, cosigning, source::Access},
    env::{files, owner},
    ledger::{Role, heeding, log::Log, permits},
    store::{Folder, Lock, Supply, rebuild},
};
use manifest::Manifest;
use staging::Staging;

const CONTENT: &str = "content";
const SPOOL: &str = "spool";
/// Marks a folder that a restore has begun to fill.
const RESTORING: &str = "restoring";

/// What a backup or a restore left.
pub(crate) struct Outcome {
    pub head: Head,
    /// The names at the top of the folder that came with the entries.
    pub parts: Vec<String>,
    /// Sentences for people.
    pub missing: Vec<String>,
}

/// Backs up `folder` into the new folder `out`, which appears only once it is whole and durable.
pub(crate) fn back_up(
    folder: &Folder,
    out: &Path,
    trust: Option<Hash>,
    stand_in: Option<OpenStandIn>,
) -> Result<Outcome> {
    folder.require_ledger()?;
    let attempt = |must_repair| {
        let staging = Staging::beside(out, folder)?;
        let outcome = fill(folder, staging.folder(), trust, must_repair, stand_in)
            .map_err(|error| staging.reword(error))?;
        staging.finish().map(|()| outcome)
    };
    repairing_if_damaged(attempt)
}

/// Entries are copied from the journal alone, so damage there is first repaired from the other copy.
fn repairing_if_damaged<T>(attempt: impl Fn(bool) -> Result<T>) -> Result<T> {
    match attempt(false) {
        Err(damage) if damage.kind() == ErrorKind::Damaged => attempt(true),
        done => done,
    }
}

/// The order matters while a server writes: a refusal leaves the spool only once it is an entry, and
/// content and keys are there before the entry that needs them.
fn fill(
    from: &Folder,
    to: &Folder,
    trust: Option<Hash>,
    must_repair: bool,
    stand_in: Option<OpenStandIn>,
) -> Result<Outcome> {
    files::create_private_dir(to.path())?;
    let mut digests = BTreeMap::new();
    copy_part(from, to, SPOOL, &mut digests)?;
    let supply = entries_of(from, must_repair, stand_in)?;
    let head = supply.head.clone();
    require_trusted(&head, trust, from)?;
    let copies = from.consulted_copies()?;
    for name in from.names()?.iter().filter(|name| is_copied_as_it_is(name) && !copies.contains(name)) {
        copy_part(from, to, name, &mut digests)?;
    }
    for name in &copies {
        fill(&Folder::new(from.join(name)), &Folder::new(to.join(name)), None, must_repair, stand_in)?;
    }
    let missing = missing::in_folder(&open_to_read(rebuild::restore(to, &Options::default(), supply)?)?)?;
    Manifest::new(&head, digests, copies).write(to)?;
    Ok(Outcome { head, parts: parts_of(to)?, missing })
}

/// Whatever is not named here is backed up, so that nothing is forgotten when the folder gains a file.
fn is_copied_as_it_is(name: &str) -> bool {
    !(is_machinery(name) || name == SPOOL)
}

/// Whether the name is the store's, or of no use in another folder.
fn is_machinery(name: &str) -> bool {
    ["head", "lock", "socket", "lost+found", "store.partial", "version", Folder::BACKUP_MANIFEST, RESTORING]
        .contains(&name)
        // With the key, a session that has been ended since would come back.
        || [crate::store::RESTORED, crate::node::tokens::SESSION_KEY_FILE].contains(&name)
        || [heeding::FILE, permits::FOLDER, crate::store::INTAKE_INDEX].contains(&name)
        || name.strip_prefix("store-").is_some_and(|number| number.parse::<u64>().is_ok())
        || name.starts_with(files::PARTIAL_PREFIX)
}

fn parts_of(folder: &Folder) -> Result<Vec<String>> {
    Ok(folder.names()?.into_iter().filter(|name| !is_machinery(name)).collect())
}

fn require_trusted(head: &Head, trust: Option<Hash>, folder: &Folder) -> Result<()> {
    match trust.filter(|trust| *trust != head.position.ledger) {
        Some(trust) => Err(Error::unavailable(format!(
            "{} holds the ledger {}, not the trusted {trust}; check the folder and --trust",
            folder.path().display(),
            head.position.ledger
        ))),
        None => Ok(()),
    }
}

/// As a follower it adds no entry, not even the spool's refusals, which could fork the ledger.
fn open_to_read(lock: Lock) -> Result<Ledger> {
    Ledger::open_locked(lock, Options::default(), Role::Follower)
}

/// Every entry that has been acknowledged so far. Reading them holds no lock.
fn entries_of(folder: &Folder, must_repair: bool, stand_in: Option<OpenStandIn>) -> Result<Supply<'static>> {
    let lock = folder.lock_copy_if_read_only()?.map_or_else(|| folder.try_lock(), |copy| Ok(Some(copy)))?;
    if let Some(lock) = lock {
        let ledger = Ledger::open_locked(lock, Options::default(), Role::Writer)?;
        if must_repair {
            ledger.scrub()?;
        }
        if !ledger.is_follower() {
            cosigning::gather_if_required(&ledger);
        }
        return Supply::from_journal(ledger.folder(), ledger.view()?.head().clone());
    }
    let marked = folder.live_head()?;
    if !folder.is_served()? {
        return Supply::from_journal(folder, marked);
    }
    let client = FolderClient::new(folder, stand_in)?;
    if must_repair {
        client.repair()?;
    }
    // The server's head has the cosignatures. A backup must not fail for want of them, or of the server.
    let served = client.head().inspect_err(|error| tracing::warn!("the stored head is used: {error}"));
    Supply::from_journal(folder, served.ok().filter(|head| head.size() >= marked.size()).unwrap_or(marked))
}

/// Copies one file or folder. Content is named by its digest, and other files' go into `digests`.
fn copy_part(from: &Folder, to: &Folder, name: &str, digests: &mut BTreeMap<String, Hash>) -> Result<()> {
    files::each_file(&from.join(name), &mut |relative, mut file| {
        let path = Path::new(name).join(relative).components().as_path().to_owned();
        let text = path.to_str().ok_or_else(|| from.not_text(&path))?;
        let digest = digest_of(&mut copy_file(&mut file, &to.join(text))?).storing(&to.join(text))?;
        if name != CONTENT {
            digests.insert(text.into(), digest);
        }
        Ok(())
    })
}

/// Copies `file` from its start to a file that only its owner can read. The caller syncs the whole folder.
fn copy_file(file: &mut (impl io::Read + Seek), to: &Path) -> Result<File> {
    let _acting = owner::act_in(to);
    let mut copy_all = || -> io::Result<File> {
        DirBuilder::new().recursive(true).mode(0o700).create(files::parent_of(to))?;
        let mut options = OpenOptions::new();
        let mut copy =
            options.read(true).write(true).create(true).truncate(true).mode(files::SECRET).open(to)?;
        file.rewind()?;
        io::copy(file, &mut copy).map(|_| copy)
    };
    copy_all().storing(to)
}

fn digest_of(file: &mut File) -> io::Result<Hash> {
    file.rewind()?;
    Ok(Hash(blake3::Hasher::new().update_reader(file)?.finalize().into()))
}
