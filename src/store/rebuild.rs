//! Writing a new store from whatever is left, and from an export if one is given.
//! Every signature and rule is checked again, and the store is adopted only if it reaches the last signed head.

use std::{
    fs,
    iter::Peekable,
    path::{Path, PathBuf},
    sync::Arc,
};

use lazaret_format::{Entry, Format, Hash, Head};

use super::{
    Folder, Lock, Supply,
    entries::{Store, Urgency},
    journal::{self, Journal},
    lineages::Chain,
    mirror::{Mirror, RUN_ENTRIES},
    record::EntryBytes,
    staged::Staged,
    supply::Entries,
};
use crate::{
    Disk, Error, ErrorKind, Options, Result,
    base::at_path::AtPath,
    env::{files, memory::Memory, owner},
};

const FRAME_BYTES_MAX: usize = 2 << 20;
const REMEDY: &str = "nothing is allowed until you run `lazaret repair --from FILE|URL` with an export or another node that has it";

/// A new store must not be built on what an earlier attempt left.
fn remove_partial(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        removed => removed.storing(path),
    }
}

/// A store under construction, invisible until it is finished.
pub(crate) struct NewStore {
    path: PathBuf,
    store: Arc<Store>,
    journal: Journal,
    staged: Staged,
    disk: Arc<dyn Disk>,
}

impl NewStore {
    pub fn begin(folder: &Folder, options: &Options, founded: Chain) -> Result<Self> {
        let path = folder.join("store.partial");
        remove_partial(&path)?;
        files::create_private_dir(&path)?;
        let store = Arc::new(Store::open(&path, options)?);
        Ok(Self {
            journal: Journal::create(store.journal_path(), options.disk.clone())?,
            staged: Staged::founding(founded, store.clone()),
            disk: options.disk.clone(),
            store,
            path,
        })
    }

    /// The entries that are yet to be written.
    pub fn staged(&mut self) -> &mut Staged {
        &mut self.staged
    }

    fn write(&mut self, head: Option<&Head>) -> Result<()> {
        let written = self.journal.commit(&self.staged.frame(head.cloned()))?;
        self.staged.settle(written);
        self.store.catch_up(
            self.staged.chain(),
            head,
            if head.is_some() { Urgency::Finishing } else { Urgency::Usual },
        )
    }

    /// The commit point is the rename: a crash before it leaves the old store in charge.
    pub fn finish(mut self, folder: &Folder, head: &Head) -> Result<()> {
        self.write(Some(head))?;
        self.store.close();
        folder.note_format(head.format())?;
        let path = folder.store(folder.store_numbers()?.last().map_or(1, |last| last + 1));
        fs::rename(&self.path, &path).storing(&path)?;
        files::sync_dir(folder.path())?;
        folder.marker(&self.disk)?.set(head);
        Ok(())
    }
}

/// No process may have the folder's sled open. It must reach `shown`, even if no file that holds it can be read.
pub(crate) fn rebuild(
    folder: &Folder,
    options: &Options,
    supply: Option<Supply>,
    shown: Option<&Head>,
) -> Result<()> {
    let _acting = owner::act_in(folder.path());
    let old = folder.store_numbers()?.last().map(|number| folder.store(*number));
    let mirror = old.as_ref().map(|old| Mirror::at(old.join("sled"), options));
    let mut mirror = mirror.transpose()?;
    let sled_head = match mirror.as_mut().map(Mirror::latest_head) {
        Some(Err(error)) if error.is_shortage() => return Err(error),
        read => read.and_then(Result::ok),
    };
    let journal_path = old.as_ref().map(|old| old.join("journal")).unwrap_or_default();
    let journal_head = last_head_in(&journal_path)?;
    let mut heads: Vec<_> = [journal_head, folder.marked_head()?, sled_head]
        .into_iter()
        .flatten()
        .chain(shown.cloned())
        .collect();
    let votes =
        |head: &&Head| heads.iter().filter(|other| other.position.ledger == head.position.ledger).count();
    let own_ledger = heads.iter().rev().max_by_key(votes).map(|head| head.position.ledger);
    let ledger = own_ledger
        .or(supply.as_ref().map(|supply| supply.head.position.ledger))
        .ok_or_else(|| Error::damaged(format!("no signed head is left; {REMEDY}")))?;
    heads.retain(|head| head.position.ledger == ledger);

    let overrules = supply.as_ref().is_some_and(|supply| supply.overrules);
    let is_supplied = supply.is_some();
    let mut sources: Vec<Peekable<Entries>> = Vec::new();
    if let Some(supply) = supply {
        if supply.head.position.ledger != ledger {
            return Err(Error::rejected(format!(
                "that is a copy of the ledger {}, and this folder holds {ledger}; give the right one",
                supply.head.position.ledger
            )));
        }
        heads.retain(|_| !overrules);
        heads.push(supply.head);
        sources.push(supply.entries.peekable());
    }
    let target =
        heads.iter().max_by_key(|head| head.size()).cloned().ok_or_else(|| Error::damaged(REMEDY))?;
    // A lost run yields one empty entry, which links to nothing. So sled is searched no further than the
    // merge has come, whatever size a head claims.
    let from_sled = mirror.into_iter().flat_map(|mut mirror| {
        (0..).flat_map(move |run| match mirror.run(run) {
            Err(error) if error.is_shortage() => vec![Err(error)],
            read => (run * RUN_ENTRIES..).zip(read.unwrap_or_else(|_| vec![[].into()])).map(Ok).collect(),
        })
    });
    sources.push((Box::new(journal::entries_from(&journal_path, 0)?) as Entries).peekable());
    sources.push((Box::new(from_sled) as Entries).peekable());

    let rebuilt =
        copy(folder, options, Merge { sources, heads: &heads, index: 0, previous: Hash::ZERO }, &target);
    let finished = rebuilt.and_then(|new| {
        // The marker has no checksum, so its head can be damaged past its first signature.
        let chain = new.staged.chain();
        let head = heads.iter().rev().find(|head| chain.check_head(head).is_ok()).unwrap_or(&target);
        chain.check_head(head)?;
        if let Some(old) = old.filter(|_| overrules) {
            // Once the new store is in charge, opening would delete this one.
            let aside = Folder::new(folder.join(&format!("discarded-{}", options.clock.now().0)));
            set_aside(&old, &aside, folder.noted_format()?)?;
        }
        new.finish(folder, head)
    });
    if finished.is_err()
        && let Err(error) = remove_partial(&folder.join("store.partial"))
    {
        tracing::warn!("an unfinished store still takes up room: {error}");
    }
    finished.map_err(|error| match error.kind() {
        // Without a supply, whatever broke a rule was read from this folder.
        ErrorKind::Rejected | ErrorKind::Input if !is_supplied => {
            Error::damaged(format!("{error}; {REMEDY}"))
        }
        _ => error,
    })
}

/// Segments that cannot be read are passed over, unless a newer release wrote them or a limit hides them: a rebuild would drop those.
fn last_head_in(journal: &Path) -> Result<Option<Head>> {
    let head_of = |segment: Result<journal::Segment>| match segment {
        Ok(segment) => segment.frames.into_iter().rev().find_map(|(_, frame)| frame.head).map(Ok),
        Err(error) => (error.kind() == ErrorKind::NewerRelease || error.is_shortage()).then_some(Err(error)),
    };
    journal::segments_from(journal, 0)?.rev().find_map(head_of).transpose()
}

/// Its records were acknowledged once, so it becomes a ledger that people can read. It has no key to sign with.
fn set_aside(store: &Path, aside: &Folder, format: Format) -> Result<()> {
    files::create_private_dir(aside.path())?;
    aside.note_format(format)?;
    fs::rename(store, aside.store(1)).storing(store)?;
    files::sync_dir(aside.path())?;
    tracing::warn!(
        "this folder's own history is set aside, and what only it quarantined is no longer held; run `list` with {} as --ledger, and issue that again",
        aside.path().display()
    );
    Ok(())
}

fn copy(folder: &Folder, options: &Options, mut merge: Merge, target: &Head) -> Result<NewStore> {
    let first = Entry::authenticate(&[merge.next(target)?]).remove(0).map_err(Error::damaged)?;
    let mut new = NewStore::begin(folder, options, Chain::begin(&first)?)?;
    let entries_max = Memory(options.memory_bytes).batch_entries();
    while merge.index < target.size() {
        new.write(None)?;
        let mut entries = Vec::new();
        let mut bytes = 0;
        while merge.index < target.size() && entries.len() < entries_max && bytes < FRAME_BYTES_MAX {
            let entry = merge.next(target)?;
            bytes += entry.len();
            entries.push(entry);
        }
        new.staged.replay(&entries)?;
    }
    // What follows the last entry, such as its content, is read too.
    merge.sources.swap_remove(0).try_for_each(|item| item.map(drop))?;
    Ok(new)
}

/// Takes each entry from the first source that has one which links.
struct Merge<'a> {
    sources: Vec<Peekable<Entries<'a>>>,
    heads: &'a [Head],
    index: u64,
    previous: Hash,
}

impl Merge<'_> {
    fn next(&mut self, target: &Head) -> Result<EntryBytes> {
        let index = self.index;
        let mut found = None;
        let mut has_stranger = false;
        for source in &mut self.sources {
            while let Some(item) = source.next_if(|item| !matches!(item, Ok((at, _)) if *at > index)) {
                let (at, entry) = item?;
                Entry::check_not_newer(&entry).map_err(|newer| Error::at_entry(at, newer))?;
                let links = Entry::previous_of(&entry) == Some(self.previous)
                    && (index > 0 || Entry::hash_of(&entry) == target.position.ledger);
                if at == index && links {
                    found = Some(entry);
                    break;
                }
                has_stranger |= at == index && Entry::previous_of(&entry).is_some();
            }
            if found.is_some() {
                break;
            }
        }
        // One history ends here under its head, and a longer one goes on from another entry.
        if found.is_none() && has_stranger && self.heads.iter().any(|head| index > 0 && head.size() == index)
        {
            return Err(forked(index - 1));
        }
        let entry = found.ok_or_else(|| {
            Error::damaged(format!(
                "no copy holds entry {index}, and the last signed head has {} entries; {REMEDY}",
                target.size()
            ))
        })?;
        (self.index, self.previous) = (index + 1, Entry::hash_of(&entry));
        if self.heads.iter().any(|head| head.size() == self.index && head.position.last != self.previous) {
            return Err(forked(index));
        }
        Ok(entry)
    }
}

fn forked(index: u64) -> Error {
    let remedy = "keep both as evidence; `lazaret repair --from FILE|URL --discard-fork` adopts that source and sets this folder's entries aside";
    Error::damaged(format!("two signed histories differ at or before entry {index}; {remedy}"))
}

/// Rebuilds the store in `folder`, which need not exist, with the entries of `supply`.
pub(crate) fn restore(folder: &Folder, options: &Options, supply: Supply) -> Result<Lock> {
    let lock = folder.create_and_lock()?;
    let mut entries = supply.entries;
    // The supply may read the caller's own files.
    let next = move || {
        let _acting = owner::act_as_caller();
        entries.next()
    };
    let supply = Supply { entries: Box::new(std::iter::from_fn(next)), ..supply };
    rebuild(folder, options, Some(supply), None)?;
    Ok(lock)
}
