//! Reading the members of a zip.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    ops::Range,
    os::unix::fs::FileExt,
};

use zip::{
    read::{ZipFile, read_zipfile_from_stream},
    result::ZipResult,
    unstable::read::ZipIterable,
};

use super::{
    Stop,
    archive::{Kind, Member, Purpose, Visitor},
};

// `ZipArchive` keeps one member of each name, which would hide the others.

const LINK_BYTES_MAX: u64 = 4_096;
const MEMBER_MARK: &[u8] = b"PK\x03\x04";
/// What may stand between a member's content and the next member.
const DESCRIPTOR_BYTES_MAX: usize = 24;

/// A reader with a position of its own, since the directory and the members are read by turns.
struct Cursor<'a> {
    file: &'a File,
    position: u64,
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.position)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for Cursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.file.metadata()?.len().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

fn reader(file: &File) -> BufReader<Cursor<'_>> {
    BufReader::new(Cursor { file, position: 0 })
}

fn open(file: &File) -> ZipResult<ZipIterable<BufReader<Cursor<'_>>>> {
    ZipIterable::try_new(reader(file), Default::default())
}

pub(super) fn has_members(file: &File) -> bool {
    open(file).is_ok_and(|archive| !archive.is_empty())
}

pub(super) fn visit(file: &File, purpose: Purpose, visit: Visitor) -> Result<(), Stop> {
    let mut reading = Reading { purpose, visit, listed: Vec::new(), damage: None };
    let listed = reading.visit_listed(file);
    reading.go_on_after(listed)?;
    if purpose == Purpose::Inspect {
        reading.visit_unlisted(file)?;
    }
    reading.damage.map_or(Ok(()), Err)
}

struct Reading<'a> {
    purpose: Purpose,
    visit: Visitor<'a>,
    /// Where the members lie that the zip's directory lists.
    listed: Vec<Range<u64>>,
    /// Why the first member that could not be read could not.
    damage: Option<Stop>,
}

impl Reading<'_> {
    /// In an inner zip, one damaged or encrypted member must not hide those after it.
    fn go_on_after(&mut self, outcome: Result<(), Stop>) -> Result<(), Stop> {
        match outcome {
            Err(damage @ Stop::Unreadable(_)) if self.purpose == Purpose::Inspect => {
                self.damage.get_or_insert(damage);
                Ok(())
            }
            other => other,
        }
    }

    fn visit_listed(&mut self, file: &File) -> Result<(), Stop> {
        let mut archive = open(file).map_err(Stop::unreadable)?;
        let count = archive.len();
        let mut members =
            archive.files_with_reader(reader(file), Default::default()).map_err(Stop::unreadable)?;
        for _ in 0..count {
            let Some(member) = members.next() else { break };
            let outcome = member.map_err(Stop::unreadable).and_then(|mut member| {
                let content_start = member.data_start().unwrap_or(member.header_start());
                self.listed
                    .push(member.header_start()..content_start.saturating_add(member.compressed_size()));
                self.visit_member(&mut member)
            });
            self.go_on_after(outcome)?;
        }
        Ok(())
    }

    /// Tools that read a zip from its start also unpack members that its directory leaves out.
    fn visit_unlisted(&mut self, file: &File) -> Result<(), Stop> {
        let mut listed = std::mem::take(&mut self.listed);
        listed.sort_unstable_by_key(|span| span.start);
        let mut position = 0;
        for next in listed.into_iter().chain(std::iter::once(u64::MAX..u64::MAX)) {
            let outcome = self.visit_gap(file, position..next.start);
            self.go_on_after(outcome)?;
            position = position.max(next.end);
        }
        Ok(())
    }

    fn visit_gap(&mut self, file: &File, mut gap: Range<u64>) -> Result<(), Stop> {
        let mut reader = reader(file);
        while !gap.is_empty() {
            let mut start = Vec::new();
            let wanted = (gap.end - gap.start).min((DESCRIPTOR_BYTES_MAX + MEMBER_MARK.len()) as u64);
            reader.seek(SeekFrom::Start(gap.start)).map_err(Stop::unreadable)?;
            reader.by_ref().take(wanted).read_to_end(&mut start).map_err(Stop::unreadable)?;
            let Some(skipped) = memchr::memmem::find(&start, MEMBER_MARK) else { break };
            reader.seek(SeekFrom::Start(gap.start + skipped as u64)).map_err(Stop::unreadable)?;
            match read_zipfile_from_stream(&mut reader).map_err(Stop::unreadable)? {
                Some(mut member) => self.visit_member(&mut member)?,
                None => break,
            }
            gap.start = reader.stream_position().map_err(Stop::unreadable)?;
        }
        Ok(())
    }

    fn visit_member(&mut self, member: &mut ZipFile<impl Read>) -> Result<(), Stop> {
        // Some Windows tools write backslashes.
        let name = member.name().map_err(Stop::unreadable)?.replace('\\', "/");
        let mode = member.unix_mode().unwrap_or(0);
        let mut size = member.size();
        let kind = match mode & 0o170_000 {
            _ if name.ends_with('/') => Kind::Folder,
            // Many tools know no links, and write the target as a file's content.
            0o120_000 if self.purpose == Purpose::Unpack => {
                let mut target = Vec::new();
                member.by_ref().take(LINK_BYTES_MAX).read_to_end(&mut target).map_err(Stop::unreadable)?;
                size = size.saturating_sub(target.len() as u64);
                Kind::Symlink(target)
            }
            _ => Kind::File { is_executable: mode & 0o111 != 0, modified: None },
        };
        (self.visit)(Member { name: name.into(), kind, size, content: member })
    }
}
