//! Reading the members of an archive.

use std::{
    cell::Cell,
    fs::File,
    io::{self, Read},
};

use super::{
    Stop,
    format::{BLOCK_BYTES, Format, is_tar_header},
};

/// What tar may read between two members. It keeps long names in memory, however long they claim to be.
const BETWEEN_MEMBERS_BYTES_MAX: u64 = 1 << 20;
/// GNU tar's types for the label of `--label`, and for a folder in an incremental backup.
const LABEL_TYPE: u8 = b'V';
const LISTED_FOLDER_TYPE: u8 = b'D';

/// Why an archive is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// To write its members.
    Unpack,
    /// To find all that any tool could later unpack from it.
    Inspect,
}

pub(super) enum Kind {
    File {
        is_executable: bool,
        modified: Option<u64>,
    },
    Folder,
    Symlink(Vec<u8>),
    Hardlink(Vec<u8>),
    /// A file that is stored without its holes, in a way that is not read here.
    Sparse,
    /// A device, a pipe, or anything else that is not made.
    Special,
    /// Headers for the whole archive.
    Metadata,
}

pub(super) struct Member<'a> {
    pub name: Vec<u8>,
    pub kind: Kind,
    /// As the archive declares it.
    pub size: u64,
    pub content: &'a mut dyn Read,
}

pub(super) type Visitor<'a> = &'a mut dyn FnMut(Member) -> Result<(), Stop>;

pub(super) fn visit(format: Format, file: &File, purpose: Purpose, visit: Visitor) -> Result<(), Stop> {
    match format {
        Format::Zip => super::zip::visit(file, purpose, visit),
        Format::Tar(stream) => visit_tar(&mut stream.open(file).map_err(Stop::unreadable)?, visit),
        Format::Compressed(stream) => visit(Member {
            name: Vec::new(),
            kind: Kind::File { is_executable: false, modified: None },
            size: 0,
            content: &mut stream.open(file).map_err(Stop::unreadable)?,
        }),
        Format::Closed => Err(Stop::unreadable("archives of its kind are not opened")),
    }
}

/// Fails once its allowance is spent.
struct Metered<'a> {
    inner: &'a mut dyn Read,
    allowance: &'a Cell<u64>,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        let left = self.allowance.get().checked_sub(length as u64);
        let too_long =
            || io::Error::other(format!("over {BETWEEN_MEMBERS_BYTES_MAX} bytes lie between members"));
        self.allowance.set(left.ok_or_else(too_long)?);
        Ok(length)
    }
}

fn visit_tar(inner: &mut dyn Read, visit: Visitor) -> Result<(), Stop> {
    let allowance = Cell::new(BETWEEN_MEMBERS_BYTES_MAX);
    let mut first = Vec::new();
    Read::take(&mut *inner, BLOCK_BYTES as u64).read_to_end(&mut first).map_err(Stop::unreadable)?;
    if is_label(&first) {
        first.clear();
    }
    let inner = &mut first.as_slice().chain(inner);
    let mut archive = tar::Archive::new(Metered { inner, allowance: &allowance });
    // Members after a premature end would be unpacked by some tools, so they are looked at too.
    archive.set_ignore_zeros(true);
    for entry in archive.entries().map_err(Stop::unreadable)? {
        let mut entry = entry.map_err(Stop::unreadable)?;
        let name = entry.path_bytes().into_owned();
        let size = entry.size();
        let kind = kind_of(&mut entry);
        allowance.set(u64::MAX);
        visit(Member { name, kind, size, content: &mut entry })?;
        allowance.set(BETWEEN_MEMBERS_BYTES_MAX);
    }
    Ok(())
}

/// A label leaves its size blank, which the `tar` crate takes for damage.
fn is_label(block: &[u8]) -> bool {
    is_tar_header(block) && {
        let header = tar::Header::from_byte_slice(block);
        header.entry_type().as_byte() == LABEL_TYPE && header.as_old().size == [0; 12]
    }
}

fn kind_of(entry: &mut tar::Entry<impl Read>) -> Kind {
    let kind = entry.header().entry_type();
    if kind.is_pax_global_extensions() || kind.as_byte() == LABEL_TYPE {
        return Kind::Metadata;
    }
    // Such a file would be hashed as its packed form, and so under another name.
    let is_packed = entry.pax_extensions().ok().flatten().is_some_and(|mut extensions| {
        extensions.any(|found| found.is_ok_and(|found| found.key_bytes().starts_with(b"GNU.sparse.")))
    });
    let header = entry.header();
    let target = || entry.link_name_bytes().unwrap_or_default().into_owned();
    match kind {
        _ if is_packed => Kind::Sparse,
        _ if kind.as_byte() == LISTED_FOLDER_TYPE => Kind::Folder,
        tar::EntryType::Directory => Kind::Folder,
        tar::EntryType::Regular if entry.path_bytes().ends_with(b"/") => Kind::Folder,
        tar::EntryType::Regular | tar::EntryType::Continuous | tar::EntryType::GNUSparse => Kind::File {
            is_executable: header.mode().is_ok_and(|mode| mode & 0o111 != 0),
            modified: header.mtime().ok(),
        },
        tar::EntryType::Symlink => Kind::Symlink(target()),
        tar::EntryType::Link => Kind::Hardlink(target()),
        _ => Kind::Special,
    }
}
