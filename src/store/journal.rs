//! The durable copy: append-only segment files, one frame for each commit.
//!
//! A frame is the magic, a length, a checksum, then the first index, the head and the entries.
//! A segment is named after its first index.

use std::{
    borrow::Cow,
    fs::{self, File, OpenOptions},
    io::{BufReader, Read},
    ops::Range,
    path::{Path, PathBuf},
    sync::Arc,
};

use lazaret_format::{DecodeError, Head};

use super::record::{self, CHECKSUM_BYTES, EntryBytes};
use crate::{
    Disk, Error, Result,
    base::{at_path::AtPath, shortage},
    env::{files, owner},
};

/// Ends with the layout's version.
const MAGIC: [u8; 4] = *b"\xffLZ1";
/// Reading goes on past damage by looking for the magic, and anyone can put chosen bytes on the chain as
/// digests. So inside a frame the magic's start is stored escaped, and nothing there can pass for a frame.
const MAGIC_START: &[u8] = b"\xffLZ";
const MAGIC_START_ESCAPED: &[u8] = b"\xffLZ\0";
const HEADER_BYTES: usize = MAGIC.len() + 4 + CHECKSUM_BYTES;
/// Opening reads the last segment, so segments stay small.
const SEGMENT_BYTES_MAX: u64 = 4 << 20;
const READ_BYTES: usize = 32 << 10;

/// The bytes of a segment that hold one entry.
pub(crate) type Extent = Range<u32>;

/// The entry that an extent's bytes hold. An entry starts with its version, so no escape reaches into it from before.
pub(crate) fn entry_in(stored: &[u8]) -> EntryBytes {
    replaced(stored, MAGIC_START_ESCAPED, MAGIC_START).into()
}

pub(crate) fn segment_path(folder: &Path, first: u64) -> PathBuf {
    folder.join(format!("{first:016}.seg"))
}

/// One commit. A long copy from elsewhere is written in frames without a head, then one with it.
pub(crate) struct Frame {
    pub first: u64,
    pub head: Option<Head>,
    pub entries: Vec<EntryBytes>,
}

impl Frame {
    pub fn end(&self) -> u64 {
        self.first + self.entries.len() as u64
    }

    /// Its payload, after room for the header.
    fn unsealed(&self) -> Vec<u8> {
        let head = self.head.as_ref().map(Head::to_bytes).unwrap_or_default();
        let mut bytes = Vec::with_capacity(HEADER_BYTES + 16 + head.len() + self.packed_length());
        bytes.resize(HEADER_BYTES, 0);
        bytes.extend(self.first.to_le_bytes());
        record::pack(&mut bytes, [head]);
        record::pack(&mut bytes, &self.entries);
        bytes
    }

    fn packed_length(&self) -> usize {
        self.entries.iter().map(|entry| size_of::<u16>() + entry.len()).sum()
    }

    /// Where each entry lies in its segment, if the frame starts at `start`. `bytes` are from [`Self::unsealed`].
    fn extents_in(&self, bytes: &[u8], start: u64) -> Vec<Extent> {
        let escapes = Vec::from_iter(memchr::memmem::find_iter(bytes, MAGIC_START));
        let stored_at = |offset: usize| {
            let added = escapes.partition_point(|escape| escape + MAGIC_START.len() <= offset);
            start as u32 + (offset + added) as u32
        };
        let mut end = bytes.len() - self.packed_length();
        let extent_of = |entry: &EntryBytes| {
            end += size_of::<u16>() + entry.len();
            stored_at(end - entry.len())..stored_at(end)
        };
        self.entries.iter().map(extent_of).collect()
    }

    /// Its bytes, and its [extents](Self::extents).
    fn laid_out(&self, start: u64) -> (Vec<u8>, Vec<Extent>) {
        let mut bytes = self.unsealed();
        let extents = self.extents_in(&bytes, start);
        if let Cow::Owned(escaped) = replaced(&bytes, MAGIC_START, MAGIC_START_ESCAPED) {
            bytes = escaped;
        }
        let (header, payload) = bytes.split_at_mut(HEADER_BYTES);
        let length = (payload.len() as u32).to_le_bytes();
        header.copy_from_slice(&[&MAGIC[..], &length, &record::checksum(&MAGIC, payload)].concat());
        (bytes, extents)
    }

    /// Where each entry lies in its segment, if the frame starts at `start`.
    pub fn extents(&self, start: u64) -> Vec<Extent> {
        self.extents_in(&self.unsealed(), start)
    }

    #[cfg(test)]
    fn encode(&self) -> Vec<u8> {
        self.laid_out(0).0
    }

    /// The length of the payload that the header at the start of `bytes` announces, and what follows that number.
    fn announced(bytes: &[u8]) -> Option<(usize, &[u8])> {
        let (length, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
        Some((u32::from_le_bytes(*length) as usize, rest))
    }

    /// The frame at the start of `bytes`, and its length.
    fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        Self::unseal(bytes)?.ok()
    }

    /// `None` unless a whole frame starts `bytes`. Its head may still be unreadable.
    fn unseal(bytes: &[u8]) -> Option<Result<(Self, usize), DecodeError>> {
        let (length, rest) = Self::announced(bytes)?;
        let stored = record::unseal(&MAGIC, rest.get(..CHECKSUM_BYTES + length)?)?;
        let payload = replaced(stored, MAGIC_START_ESCAPED, MAGIC_START);
        let (first, packed) = payload.split_first_chunk()?;
        let mut entries = record::unpack(packed).filter(|items| !items.is_empty())?;
        let head = entries.remove(0);
        let head = (!head.is_empty()).then(|| Head::decode(&head)).transpose();
        Some(
            head.map(|head| {
                (Self { first: u64::from_le_bytes(*first), head, entries }, HEADER_BYTES + length)
            }),
        )
    }
}

fn replaced<'a>(bytes: &'a [u8], old: &[u8], new: &[u8]) -> Cow<'a, [u8]> {
    let mut start = Vec::new();
    let mut copied = 0;
    for found in memchr::memmem::find_iter(bytes, old) {
        start.extend_from_slice(&bytes[copied..found]);
        start.extend_from_slice(new);
        copied = found + old.len();
    }
    if copied == 0 { bytes.into() } else { [&start, &bytes[copied..]].concat().into() }
}

/// What could be read of one segment.
pub(crate) struct Segment {
    pub path: PathBuf,
    /// Each with the offset at which it starts.
    pub frames: Vec<(u64, Frame)>,
    /// Where the last good frame ends.
    pub good_length: u64,
    /// Whether anything before that point was unreadable.
    pub has_holes: bool,
    /// Whether anything follows it: a torn write, or damage.
    pub has_ragged_end: bool,
}

impl Segment {
    fn read(path: PathBuf) -> Result<Self> {
        let bytes = fs::read(&path).storing(&path)?;
        let length = bytes.len();
        let mut frames = Vec::new();
        let mut good_length = 0;
        let mut has_holes = false;
        for (place, frame) in frames_in(&bytes) {
            has_holes |= place.start != good_length;
            frames.push((place.start as u64, frame));
            good_length = place.end;
        }
        // It would pass for a torn write and be cut off, if the folder's `version` file were lost.
        if let Some(Err(newer @ DecodeError::Newer { .. })) = Frame::unseal(&bytes[good_length..]) {
            return Err(Error::from(newer).within(path.display()));
        }
        Ok(Self {
            path,
            frames,
            good_length: good_length as u64,
            has_holes,
            has_ragged_end: good_length != length,
        })
    }
}

/// Each readable frame of a segment, and where it lies.
fn frames_in(segment: impl AsRef<[u8]>) -> impl Iterator<Item = (Range<usize>, Frame)> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let bytes = segment.as_ref();
        let (start, (frame, length)) =
            (offset..bytes.len()).find_map(|start| Some((start, Frame::decode(&bytes[start..])?)))?;
        offset = start + length;
        Some((start..offset, frame))
    })
}

/// The same frames, read one at a time until damage is met, so that an export holds little memory.
fn frames_of(segment: File) -> impl Iterator<Item = Frame> {
    let mut reader = BufReader::with_capacity(READ_BYTES, segment);
    let mut past_damage = None;
    std::iter::from_fn(move || {
        if past_damage.is_none() {
            let mut bytes = Vec::new();
            (&mut reader).take(HEADER_BYTES as u64).read_to_end(&mut bytes).ok()?;
            let length = Frame::announced(&bytes).map_or(0, |(length, _)| length);
            (&mut reader).take(length as u64).read_to_end(&mut bytes).ok()?;
            if let Some((frame, _)) = Frame::decode(&bytes) {
                return Some(frame);
            }
            reader.read_to_end(&mut bytes).ok()?;
            past_damage = Some(frames_in(bytes));
        }
        past_damage.as_mut()?.next().map(|(_, frame)| frame)
    })
}

/// Each segment and its first index, ascending.
pub(crate) fn listed(folder: &Path) -> Result<Vec<(u64, PathBuf)>> {
    let _acting = owner::act_in(folder);
    let named = shortage::unless_lost(fs::read_dir(folder), folder)?.into_iter().flatten().flatten();
    let mut paths: Vec<(u64, _)> = named
        .filter_map(|entry| {
            Some((entry.file_name().to_str()?.strip_suffix(".seg")?.parse().ok()?, entry.path()))
        })
        .collect();
    paths.sort_unstable();
    Ok(paths)
}

fn paths_from(folder: &Path, index: u64) -> Result<impl DoubleEndedIterator<Item = PathBuf> + use<>> {
    let paths = listed(folder)?;
    let skipped = paths.partition_point(|(first, _)| *first <= index).saturating_sub(1);
    Ok(paths.into_iter().skip(skipped).map(|(_, path)| path))
}

/// The segments from the one that should hold `index` on. Safe to read while a writer appends.
pub(crate) fn segments_from(
    folder: &Path,
    index: u64,
) -> Result<impl DoubleEndedIterator<Item = Result<Segment>> + use<>> {
    Ok(paths_from(folder, index)?.map(Segment::read))
}

/// Every readable entry from `index` on, with its index. Damage shows as a gap.
pub(crate) fn entries_from(
    folder: &Path,
    index: u64,
) -> Result<impl Iterator<Item = Result<(u64, EntryBytes)>> + use<>> {
    let entries_in = move |path: PathBuf| {
        let opened = shortage::unless_lost(files::open(&path), &path);
        let failure = opened.as_ref().err().cloned();
        let frames = opened.into_iter().flatten().flat_map(frames_of);
        let entries = frames.flat_map(|frame| (frame.first..).zip(frame.entries));
        entries.filter(move |(found, _)| *found >= index).map(Ok).chain(failure.map(Err))
    };
    Ok(paths_from(folder, index)?.flat_map(entries_in))
}

/// Where some consecutive entries were written.
pub(crate) struct Written {
    /// Whether the first of them is the first of a new segment.
    pub opens_segment: bool,
    pub extents: Vec<Extent>,
}

/// The writing end.
pub(crate) struct Journal {
    folder: PathBuf,
    disk: Arc<dyn Disk>,
    file: Option<File>,
    /// The end of the last frame that was synced.
    length: u64,
    /// Set while bytes of unknown fate may lie past `length`.
    is_ragged: bool,
    /// Set while the frame of the last commit, which failed, may be among those bytes.
    is_in_doubt: bool,
}

impl Journal {
    pub fn create(folder: PathBuf, disk: Arc<dyn Disk>) -> Result<Self> {
        files::create_private_dir(&folder)?;
        Ok(Self { folder, disk, file: None, length: 0, is_ragged: false, is_in_doubt: false })
    }

    /// Continues after the last good frame of `last`.
    pub fn resume(last: &Segment, disk: Arc<dyn Disk>) -> Result<Self> {
        let file = OpenOptions::new().write(true).open(&last.path).storing(&last.path)?;
        Ok(Self {
            folder: files::parent_of(&last.path).into(),
            disk,
            file: Some(file),
            length: last.good_length,
            is_ragged: last.has_ragged_end,
            is_in_doubt: false,
        })
    }

    /// Drops whatever was never acknowledged, and makes the rest durable. After a failed sync the
    /// page cache may show bytes that the disk lacks, so they are cut off and never adopted.
    pub fn settle(&mut self) -> Result<()> {
        if let Some(file) = &self.file {
            self.disk
                .truncate(file, self.length)
                .and_then(|()| self.disk.sync(file))
                .storing(&self.folder)?;
        }
        self.is_ragged = false;
        Ok(())
    }

    /// Whether a write would succeed. What it writes is no frame, and is cut off again.
    pub fn probe(&mut self) -> Result<()> {
        let Some(file) = &self.file else { return Ok(()) };
        self.is_ragged = true;
        let written = self.disk.write(file, self.length, &[0; 64 << 10]).storing(&self.folder);
        self.settle().and(written)
    }

    /// Whether the next opening may find the frame of the commit that has just failed. It says so once.
    pub fn take_doubt(&mut self) -> bool {
        std::mem::take(&mut self.is_in_doubt)
    }

    /// The commit point: once this returns, the frame survives a crash. It says where the entries lie.
    pub fn commit(&mut self, frame: &Frame) -> Result<Written> {
        if self.is_ragged {
            self.settle()?;
        }
        if self.length >= SEGMENT_BYTES_MAX {
            (self.file, self.length) = (None, 0);
        }
        let file = match &mut self.file {
            Some(file) => file,
            unopened => unopened
                .insert(self.disk.create(&segment_path(&self.folder, frame.first)).storing(&self.folder)?),
        };
        let (bytes, extents) = frame.laid_out(self.length);
        if let Err(error) = self.disk.write(file, self.length, &bytes).and_then(|()| self.disk.sync(file)) {
            self.is_ragged = true;
            // If this fails too, the next commit tries again before it writes.
            self.is_in_doubt = self.settle().is_err();
            return Err(error).storing(&self.folder);
        }
        let written = Written { opens_segment: self.length == 0, extents };
        self.length += bytes.len() as u64;
        Ok(written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_to_any_byte_costs_only_the_frame_that_holds_it() {
        let frames =
            [0, 1, 2].map(|first| Frame { first, head: None, entries: vec![[7; 9].into()] }.encode());
        let folder = tempfile::tempdir().unwrap();
        for position in 0..frames.concat().len() {
            let mut stored = frames.concat();
            stored[position] ^= 0x40;
            fs::write(folder.path().join("0.seg"), stored).unwrap();
            let found =
                Vec::from_iter(entries_from(folder.path(), 0).unwrap().map(|item| item.unwrap().0 as usize));
            assert_eq!(found, Vec::from_iter((0..3).filter(|frame| *frame != position / frames[0].len())));
        }
    }

    #[test]
    fn an_extent_holds_its_entry_wherever_an_escape_falls() {
        let ends: [&[u8]; 6] = [b"", b"\xff", b"\xffL", MAGIC_START, MAGIC_START_ESCAPED, b"\xffLZ\xffLZ1"];
        // These lengths are written as `LZ`, and with a `Z` first.
        for length in [9, 0x4c5a, 0x5a00] {
            let entry = |end: &[u8]| EntryBytes::from([&vec![1; length - end.len()], end].concat());
            let frame =
                Frame { first: 0, head: None, entries: ends.repeat(2).into_iter().map(entry).collect() };
            let stored = [vec![0; 7], frame.encode()].concat();
            let read = |extent: Extent| entry_in(&stored[extent.start as usize..extent.end as usize]);
            assert!(frame.extents(7).into_iter().map(read).eq(frame.entries.clone()));
        }
    }

    #[test]
    fn an_entry_that_spells_a_frame_is_kept_whole_and_never_taken_for_one() {
        let planted = Frame { first: 99, head: None, entries: vec![[7].into()] }.encode();
        let entries: Vec<EntryBytes> = vec![planted.into(), MAGIC_START_ESCAPED.into(), [1; 20].into()];
        let stored = Frame { first: 0, head: None, entries: entries.clone() }.encode();
        let file = tempfile::NamedTempFile::new().unwrap();
        for length in 0..=stored.len() {
            fs::write(&file, &stored[..length]).unwrap();
            let frames = Segment::read(file.path().into()).unwrap().frames;
            let found: Vec<_> = frames.into_iter().flat_map(|(_, frame)| frame.entries).collect();
            assert_eq!(found, if length == stored.len() { &entries[..] } else { &[] });
        }
    }
}
