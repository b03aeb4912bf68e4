//! Reading the members of a zip, a tar or a tar.gz.

use std::{
    cell::Cell,
    fs::File,
    io::{self, BufReader, Read, Seek},
};

use flate2::read::MultiGzDecoder;

use super::Stop;

/// What tar may read between two members. It keeps long names in memory, however long they claim to be.
const BETWEEN_MEMBERS_BYTES_MAX: u64 = 1 << 20;
const LINK_BYTES_MAX: u64 = 4_096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Zip,
    Tar,
    TarGz,
}

pub(super) enum Kind {
    File {
        is_executable: bool,
        modified: Option<u64>,
    },
    Folder,
    Symlink(Vec<u8>),
    Hardlink(Vec<u8>),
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

type Visitor<'a> = &'a mut dyn FnMut(Member) -> Result<(), Stop>;

impl Format {
    /// By content, whatever the file is called.
    pub fn of(mut file: &File) -> io::Result<Option<Self>> {
        let start = |reader: &mut dyn Read| {
            let mut start = Vec::new();
            // What cannot be read this far is no archive.
            reader.take(512).read_to_end(&mut start).ok();
            start
        };
        let is_tar = |start: &[u8]| {
            start.len() == 512 && {
                let (stated, mut header) = (tar::Header::from_byte_slice(start), tar::Header::new_old());
                header.as_mut_bytes().copy_from_slice(start);
                header.set_cksum();
                stated.cksum().ok() == header.cksum().ok()
            }
        };
        file.rewind()?;
        let first = start(&mut file);
        file.rewind()?;
        Ok(match first.as_slice() {
            first if is_tar(first) => Some(Self::Tar),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            [0x1f, 0x8b, ..] if is_tar(&start(&mut MultiGzDecoder::new(file))) => Some(Self::TarGz),
            _ => None,
        })
    }

    pub fn visit(self, mut file: &File, visit: Visitor) -> Result<(), Stop> {
        file.rewind().map_err(Stop::unreadable)?;
        match self {
            Self::Zip => visit_zip(file, visit),
            Self::Tar => visit_tar(&mut BufReader::new(file), visit),
            Self::TarGz => visit_tar(&mut MultiGzDecoder::new(file), visit),
        }
    }
}

fn visit_zip(file: &File, visit: Visitor) -> Result<(), Stop> {
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(Stop::unreadable)?;
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(Stop::unreadable)?;
        // Some Windows tools write backslashes.
        let name = member.name().map_err(Stop::unreadable)?.replace('\\', "/");
        let mode = member.unix_mode().unwrap_or(0);
        let mut size = member.size();
        let kind = match mode & 0o170_000 {
            _ if name.ends_with('/') => Kind::Folder,
            0o120_000 => {
                let mut target = Vec::new();
                member.by_ref().take(LINK_BYTES_MAX).read_to_end(&mut target).map_err(Stop::unreadable)?;
                size = size.saturating_sub(target.len() as u64);
                Kind::Symlink(target)
            }
            _ => Kind::File { is_executable: mode & 0o111 != 0, modified: None },
        };
        visit(Member { name: name.into(), kind, size, content: &mut member })?;
    }
    Ok(())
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
    let mut archive = tar::Archive::new(Metered { inner, allowance: &allowance });
    // Members after a premature end would be unpacked by some tools, so they are looked at too.
    archive.set_ignore_zeros(true);
    for entry in archive.entries().map_err(Stop::unreadable)? {
        let mut entry = entry.map_err(Stop::unreadable)?;
        let (name, size, kind) = (entry.path_bytes().into_owned(), entry.size(), kind_of(&mut entry));
        allowance.set(u64::MAX);
        visit(Member { name, kind, size, content: &mut entry })?;
        allowance.set(BETWEEN_MEMBERS_BYTES_MAX);
    }
    Ok(())
}

fn kind_of(entry: &mut tar::Entry<impl Read>) -> Kind {
    let kind = entry.header().entry_type();
    if kind.is_pax_global_extensions() {
        return Kind::Metadata;
    }
    // Such a file would be hashed as its packed form, and so under another name.
    let is_packed = entry.pax_extensions().ok().flatten().is_some_and(|mut extensions| {
        extensions.any(|found| found.is_ok_and(|found| found.key_bytes().starts_with(b"GNU.sparse.")))
    });
    let (header, target) = (entry.header(), || entry.link_name_bytes().unwrap_or_default().into_owned());
    match kind {
        _ if is_packed => Kind::Special,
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
