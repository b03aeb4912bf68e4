//! Filling a folder from a backup.

use std::{
    fs,
    io::{self, Read},
    path::Path,
};

use lazaret_format::{Entry, Hash, limits::CONTENT_BYTES_MAX};

use super::{
    CONTENT, Manifest, Outcome, RESTORING, copy_file, digest_of, entries_of, missing, open_to_read, parts_of,
    repairing_if_damaged, require_trusted,
};
use crate::{
    ContentStore, Error, Options, Result,
    base::at_path::AtPath,
    env::{files, owner},
    store::{CLUSTER_MARK, Folder, Supply, content, rebuild},
};

/// Without these files a folder would allow more, so one that is lost is replaced by one that allows nothing.
const RESTRICTING: [&str; 2] = [CLUSTER_MARK, "consulted"];

/// Restores `backup` into a folder that is new or empty, or that an unfinished restore left.
pub(crate) fn restore(backup: &Folder, folder: &Folder, trust: Option<Hash>) -> Result<Outcome> {
    let manifest = Manifest::read(backup)?;
    let names = if folder.path().exists() { folder.names()? } else { Vec::new() };
    if folder.holds_ledger() {
        return Err(Error::input(format!(
            "{} already holds a ledger, which is never overwritten; restore into an empty folder, or add the backup's entries and content with `lazaret repair --from`",
            folder.path().display()
        )));
    }
    if let Some(name) = names.iter().find(|name| !["lock", "lost+found"].contains(&name.as_str()))
        && !names.iter().any(|name| name == RESTORING)
    {
        return Err(Error::input(format!(
            "{} is not empty, since it holds {name}; restore into an empty folder",
            folder.path().display()
        )));
    }
    repairing_if_damaged(|must_repair| fill(backup, &manifest, folder, trust, must_repair))
}

/// The store comes last, so a restore that is cut off leaves no ledger that lacks what restricts it.
fn fill(
    backup: &Folder,
    manifest: &Manifest,
    folder: &Folder,
    trust: Option<Hash>,
    must_repair: bool,
) -> Result<Outcome> {
    let supply = entries_of(backup, must_repair, None)?;
    let head = supply.head.clone();
    require_trusted(&head, trust, backup)?;
    if head.position.ledger != manifest.ledger || head.size() < manifest.size {
        return Err(Error::unavailable(format!(
            "{} should hold {} entries of the ledger {}, and does not; restore another backup",
            backup.path().display(),
            manifest.size,
            manifest.ledger
        )));
    }
    files::make_private(folder.path())?;
    files::write(&folder.join(RESTORING), files::SECRET, b"")?;
    let mut lost = Vec::new();
    for (path, digest) in &manifest.files {
        if !copy_if_intact(&backup.join(path), digest, &folder.join(path))? {
            lost.push(format!("{path} is lost or damaged in the backup; take it from another"));
            if RESTRICTING.contains(&path.as_str()) {
                files::write(&folder.join(path), files::SECRET, b"lost\n")?;
            }
        }
    }
    // What is not intact is reported below, if an entry cites it.
    files::each_file(&backup.join(CONTENT), &mut |relative, mut file| {
        let (from, to) = (backup.join(CONTENT).join(relative), folder.join(CONTENT).join(relative));
        if relative.starts_with("packs") {
            let mut pack = Vec::new();
            file.take(CONTENT_BYTES_MAX as u64).read_to_end(&mut pack).reading(&from)?;
            let intact = Vec::from_iter(content::pieces_in(&pack).map(|(_, stored)| stored)).concat();
            copy_file(&mut io::Cursor::new(intact), &to)?;
        } else if relative.ends_with(digest_of(&mut file).reading(&from)?.to_string()) {
            copy_file(&mut file, &to)?;
        }
        Ok(())
    })?;
    for name in &manifest.copies {
        let copy = Folder::new(folder.join(name));
        // A server fetches a consulted ledger again, so its loss must not stop the restore.
        if !copy.holds_ledger()
            && let Err(error) = restore(&Folder::new(backup.join(name)), &copy, None)
        {
            lost.push(format!("{name} could not be restored: {error}"));
        }
    }
    files::write(&folder.join(crate::store::RESTORED), files::SECRET, b"")?;
    files::sync_all_of(folder.path())?;
    let ledger = open_to_read(rebuild::restore(folder, &Options::default(), supply)?)?;
    ledger.heed_all_notes()?;
    let _acting = owner::act_in(folder.path());
    fs::remove_file(folder.join(RESTORING)).storing(&folder.join(RESTORING))?;
    lost.extend(missing::in_folder(&ledger)?);
    Ok(Outcome { head, parts: parts_of(folder)?, missing: lost })
}

/// The digest is checked first, so a link in the backup cannot bring another file into the folder.
fn copy_if_intact(from: &Path, digest: &Hash, to: &Path) -> Result<bool> {
    let mut file = match files::open(from) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        opened => opened.reading(from)?,
    };
    if !file.metadata().reading(from)?.is_file() || digest_of(&mut file).reading(from)? != *digest {
        return Ok(false);
    }
    copy_file(&mut file, to).map(|_| true)
}

/// A backup's entries, for a folder that has some of its own. Their content goes into `content` as they pass.
pub(crate) fn supply(backup: &Folder, trust: Option<Hash>, content: ContentStore) -> Result<Supply<'static>> {
    let supply = entries_of(backup, true, None)?;
    require_trusted(&supply.head, trust, backup)?;
    let kept = ContentStore::of(backup);
    let entries = supply.entries.map(move |item| {
        let (index, entry) = item?;
        // What the backup lacks too is reported once the repair is done.
        for digest in Entry::decode(&entry).map_err(Error::damaged)?.statement().content() {
            kept.get(&digest).ok().map(|bytes| content.put_unless_erased(&bytes)).transpose()?;
        }
        Ok((index, entry))
    });
    Ok(Supply { entries: Box::new(entries), ..supply })
}
