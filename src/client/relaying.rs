//! Passing a server's export on, to a file or to a published log.

use std::{io::Write, ops::Range};

use lazaret_format::{
    Entry, Head,
    export::{Form, Item, Piece, PieceWriter},
};

use super::{
    Connection,
    source::{Deliver, Outgoing, VisitEntry},
};
use crate::{Error, ExportOptions, Result, ledger::audit::Reader};

/// Offers `piece` up to `end`, or else up to its own head.
pub(super) fn export(
    piece: Piece<Reader>,
    end: Option<Head>,
    options: ExportOptions,
    deliver: Deliver,
) -> Result<()> {
    let head = &end.unwrap_or_else(|| piece.head.clone());
    let write = Box::new(|out: &mut dyn Write, progress: &dyn Fn(u64)| {
        relay(piece, head, options.form, out, progress).map(|()| 0)
    });
    deliver(Outgoing { head, write })
}

/// Visits the entries of `range`. If the stream is cut, `open` gives another from where it stopped.
pub(super) fn each_entry(
    connection: &Connection,
    open: impl Fn(u64) -> Result<Piece<Reader>>,
    mut range: Range<u64>,
    visit: VisitEntry,
) -> Result<()> {
    connection.again_if_cut(|| {
        let mut piece = open(range.start)?;
        while !range.is_empty()
            && let Some(Item::Entry(entry)) = piece.next_item()?
        {
            visit(&entry)?;
            range.start += 1;
        }
        Ok(())
    })
}

/// Copies a server's export up to `head`, checking that its entries link up to that head.
fn relay(
    mut piece: Piece<Reader>,
    head: &Head,
    form: Form,
    out: &mut dyn Write,
    progress: &dyn Fn(u64),
) -> Result<()> {
    let failed = |error| Error::unavailable(format!("the export could not be written: {error}"));
    let unlinked = || {
        Error::unavailable(
            "the server's entries do not link up to the head; check the ledger with `lazaret verify`",
        )
    };
    let mut writer = PieceWriter::start(out, form, piece.first, head).map_err(failed)?;
    let mut last = (piece.first == head.size()).then_some(head.position.last);
    while let Some(item) = piece
        .next_item()
        .map_err(|error| Error::from(error).unless_newer(Error::unavailable))?
        .filter(|_| piece.next_index() <= head.size())
    {
        match item {
            Item::Content(digest, bytes) => writer.content(&digest, &bytes),
            Item::Entry(entry) if last.is_some() && Entry::previous_of(&entry) != last => {
                return Err(unlinked());
            }
            Item::Entry(entry) => {
                last = Some(Entry::hash_of(&entry));
                writer.entry(&entry)
            }
        }
        .map_err(failed)?;
        progress(piece.next_index());
    }
    if last == Some(head.position.last) && head.is_self_consistent() {
        writer.finish().map_err(failed)
    } else {
        Err(unlinked())
    }
}
