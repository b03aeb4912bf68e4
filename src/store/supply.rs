//! Entries from elsewhere: an export, a backup or another node.

use std::io::BufRead;

use lazaret_format::{
    Head,
    export::{Item, Piece},
};

use super::{Folder, journal, record::EntryBytes};
use crate::{ContentStore, Error, Result};

pub(super) type Entries<'a> = Box<dyn Iterator<Item = Result<(u64, EntryBytes)>> + 'a>;

/// Entries from elsewhere, ascending, up to a head.
pub(crate) struct Supply<'a> {
    pub head: Head,
    pub entries: Entries<'a>,
    /// Whether to adopt it even if the folder signed a history that it does not extend.
    pub overrules: bool,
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
                    Some(Item::Content(_, bytes)) => drop(content.put_unless_erased(&bytes)?),
                    None => return Ok(None),
                }
            };
            std::iter::from_fn(move || next().transpose())
        });
        Ok(Self { head, entries: Box::new(entries), overrules: false })
    }
}
