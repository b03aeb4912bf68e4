//! Making a ledger, checking both of its copies, and restoring it from elsewhere.

use std::{collections::BTreeSet, io::BufRead, path::Path};

use lazaret_format::{
    Body, Hash, Head, History, Kind, Policy, PublicKey, SigningKey,
    export::{Item, Piece},
    internal::Chain,
};

use super::{
    BLOCK_ENTRIES, ContentStore, Exporter, Folder, Ledger, Lock, Options, Role, Supply, View, journal,
    rebuild,
};
use crate::{Error, Result, files, keys, log::Log, owner};

impl Ledger {
    /// Founds a ledger in `folder` under `policy`, which must list `node_key` among its nodes.
    pub fn create(
        folder: impl AsRef<Path>,
        policy: Policy,
        node_key: &SigningKey,
        options: Options,
    ) -> Result<Self> {
        let folder = Folder::new(folder.as_ref());
        let _acting = owner::act_in(folder.path());
        let refuse_existing = || match folder.holds_ledger() {
            true => Err(Error::input(format!(
                "{} already holds a ledger, which is never overwritten; choose another folder with --ledger",
                folder.path().display()
            ))),
            false => Ok(()),
        };
        refuse_existing()?;
        let (now, origin) = (options.clock.now(), policy.origin.clone());
        let chain = Chain::found(
            keys::sign_at(node_key, Hash::ZERO, now, Body::Founded { policy: Box::new(policy) }),
            now,
        )?;
        let lock = prepare(&folder)?;
        refuse_existing()?;
        if !folder.node_keys().iter().any(|present| PublicKey::of(present) == PublicKey::of(node_key)) {
            folder.add_node_key(node_key)?;
        }
        let head = Head::sign(node_key, &origin, chain.position(), now);
        chain.check_head(&head)?;
        rebuild::NewStore::begin(&folder, &options, chain)?.finish(&folder, &head)?;
        Self::open_locked(lock, options, Role::Writer)
    }

    /// Reads every byte of both copies against the head, and repairs either from the other.
    pub fn scrub(&self) -> Result<()> {
        self.read(|view| {
            let exporter = Exporter {
                journal: view.store.journal_path(),
                content: self.content(),
                head: view.committed.clone(),
            };
            exporter.each_entry(0, |_, _| Ok(()))?;
            view.store.forget_cached()?;
            (0..view.size().div_ceil(BLOCK_ENTRIES as u64))
                .try_for_each(|number| view.store.block(number).map(drop))?;
            view.store.mirror().check_pages()
        })
    }

    /// The content that entries cite and that is missing or damaged here.
    pub fn absent_content(&self) -> Result<Vec<Hash>> {
        let (cited, content) = (self.read(|view| view.cited_content(0))?, self.content());
        let absent = |digest| match content.get(&digest) {
            Err(error) if error.is_shortage() => Some(Err(error)),
            read => read.is_err().then_some(Ok(digest)),
        };
        cited.into_iter().filter_map(absent).collect()
    }

    /// Rebuilds the store in `folder`, which need not exist, with the entries of `supply`.
    pub(crate) fn restore(folder: &Folder, options: &Options, supply: Supply) -> Result<Lock> {
        let lock = prepare(folder)?;
        let mut entries = supply.entries;
        // The supply may read the caller's own files.
        let next = move || {
            let _acting = owner::act_as_caller();
            entries.next()
        };
        let supply = Supply { entries: Box::new(std::iter::from_fn(next)), ..supply };
        rebuild::rebuild(folder, options, Some(supply), None)?;
        Ok(lock)
    }
}

impl View {
    /// The content that the entries from `first` on cite.
    pub(crate) fn cited_content(&self, first: u64) -> Result<BTreeSet<Hash>> {
        const KINDS: [Kind; 4] = [Kind::Issued, Kind::EvidenceAdded, Kind::Violation, Kind::Noted];
        let mut cited = BTreeSet::new();
        (self as &dyn Log).each(first, &KINDS, |entry| {
            cited.extend(entry.body().content());
            Ok(())
        })?;
        Ok(cited)
    }
}

fn prepare(folder: &Folder) -> Result<Lock> {
    files::make_private(folder.path())?;
    folder.lock()
}

impl<'a> Supply<'a> {
    /// The entries of `folder`'s journal up to `head`. The journal only grows, so this needs no lock.
    pub(crate) fn from_journal(folder: &Folder, head: Head) -> Result<Self> {
        let store = folder.newest_store().ok_or_else(|| Error::damaged("the ledger's store is missing"))?;
        let size = head.size();
        // A temporary copy lasts only as long as its `Folder`.
        let kept = folder.clone();
        let entries = journal::entries_from(&store.join("journal"), 0)?.take_while(move |item| {
            let _kept = &kept;
            !matches!(item, Ok((index, _)) if *index >= size)
        });
        Ok(Self { head, entries: Box::new(entries), overrules: false })
    }

    /// The entries of an export's pieces, in any order. Their content goes into `content` as it passes.
    pub(crate) fn from_pieces<R: BufRead + 'a>(
        mut pieces: Vec<Piece<R>>,
        content: ContentStore,
    ) -> Result<Self> {
        pieces.sort_by_key(|piece| piece.first);
        let head = pieces
            .iter()
            .map(|piece| &piece.head)
            .max_by_key(|head| head.size())
            .cloned()
            .ok_or_else(|| Error::input("give at least one export"))?;
        let entries = pieces.into_iter().flat_map(move |mut piece| {
            let content = content.clone();
            let mut next = move || loop {
                match piece.next_item()? {
                    Some(Item::Entry(entry)) => return Ok(Some((piece.next_index() - 1, entry.into()))),
                    Some(Item::Content(_, bytes)) => drop(content.put(&bytes)?),
                    None => return Ok(None),
                }
            };
            std::iter::from_fn(move || next().transpose())
        });
        Ok(Self { head, entries: Box::new(entries), overrules: false })
    }
}
