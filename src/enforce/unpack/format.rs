//! Telling what kind of archive a file is, by its content and whatever it is called.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom},
};

use flate2::bufread::GzDecoder;

pub(super) const BLOCK_BYTES: usize = 512;
/// How far into a file an archive is looked for, behind a script or behind blocks of zeros.
const PREFIX_BYTES_MAX: usize = 1 << 20;

/// How the archives begin that nothing here opens: xz, bzip2, lzip, lz4, compress, 7z, RAR (twice), ar,
/// RPM, cpio (three times), cab, xar and SquashFS.
const CLOSED_STARTS: [&[u8]; 16] = [
    b"\xfd7zXZ\0",
    b"BZh",
    b"LZIP\x01",
    b"\x04\x22\x4d\x18",
    b"\x1f\x9d\x90",
    b"7z\xbc\xaf\x27\x1c",
    b"Rar!\x1a\x07\0",
    b"Rar!\x1a\x07\x01",
    b"!<arch>\n",
    b"\xed\xab\xee\xdb",
    b"070701",
    b"070702",
    b"070707",
    b"MSCF\0\0\0\0",
    b"xar!\0",
    b"hsqs",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Zip,
    Tar(Stream),
    /// One compressed file.
    Compressed(Stream),
    /// An archive of a kind that is not opened.
    Closed,
}

/// Where some content starts in a file, and how it is compressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stream {
    offset: u64,
    compression: Compression,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Format {
    pub fn of(file: &File) -> io::Result<Option<Self>> {
        let start = Stream::at(0, &[]).start(file, BLOCK_BYTES)?;
        if let Some(format) = Self::at(file, 0, &start)? {
            return Ok(Some(format));
        }
        // A zip is found from its end, so anything may stand before it.
        if super::zip::has_members(file) {
            return Ok(Some(Self::Zip));
        }
        if start.starts_with(b"#!") { Self::behind_script(file) } else { Ok(None) }
    }

    /// An empty tar is nothing but zeros. Only a file that the user calls an archive is taken for one.
    pub fn of_empty_tar(file: &File) -> io::Result<Option<Self>> {
        let stream = Stream::at(0, &Stream::at(0, &[]).start(file, BLOCK_BYTES)?);
        let content = stream.start(file, PREFIX_BYTES_MAX)?;
        let is_whole = !content.is_empty() && content.len() % BLOCK_BYTES == 0;
        Ok((is_whole && is_zeros(&content)).then_some(Self::Tar(stream)))
    }

    /// The archive whose first bytes, `start`, lie at `offset`.
    fn at(file: &File, offset: u64, start: &[u8]) -> io::Result<Option<Self>> {
        let stream = Stream::at(offset, start);
        let may_be_tar = stream.compression != Compression::None || is_tar_header(start) || is_zeros(start);
        Ok(if may_be_tar && stream.is_tar(file)? {
            Some(Self::Tar(stream))
        } else if stream.compression != Compression::None {
            Some(Self::Compressed(stream))
        } else if offset == 0 && (start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06")) {
            Some(Self::Zip)
        } else {
            CLOSED_STARTS.iter().any(|closed| start.starts_with(closed)).then_some(Self::Closed)
        })
    }

    /// A self-extracting script has its archive after the end of a line.
    fn behind_script(file: &File) -> io::Result<Option<Self>> {
        let text = Stream::at(0, &[]).start(file, PREFIX_BYTES_MAX)?;
        let starts =
            memchr::memchr_iter(b'\n', &text).map(|end| end + 1).filter(|at| text.get(*at) != Some(&0));
        let blocks = starts.map(|at| (at, &text[at..text.len().min(at + BLOCK_BYTES)]));
        // Every archive has a zero among its first bytes, or is not text in some other way.
        for (offset, start) in blocks.filter(|(_, start)| !start.is_ascii() || start.contains(&0)) {
            if let Some(format) = Self::at(file, offset as u64, start)? {
                return Ok(Some(format));
            }
        }
        Ok(None)
    }
}

impl Stream {
    fn at(offset: u64, start: &[u8]) -> Self {
        let compression = match start {
            // A member's name may begin with any bytes.
            _ if is_tar_header(start) => Compression::None,
            [0x1f, 0x8b, 8, ..] => Compression::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Compression::Zstd,
            _ => Compression::None,
        };
        Self { offset, compression }
    }

    pub fn open<'a>(self, mut file: &'a File) -> io::Result<Box<dyn Read + 'a>> {
        file.seek(SeekFrom::Start(self.offset))?;
        let raw = BufReader::new(file);
        Ok(match self.compression {
            Compression::None => Box::new(raw),
            Compression::Gzip => Box::new(PaddedGzip(Some(GzDecoder::new(raw)))),
            Compression::Zstd => Box::new(zstd::Decoder::with_buffer(raw)?),
        })
    }

    fn start(self, file: &File, length: usize) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        match self.open(file)?.take(length as u64).read_to_end(&mut start) {
            // Damage is reported when the content is read in earnest.
            Err(error) if self.compression == Compression::None => Err(error),
            _ => Ok(start),
        }
    }

    /// `tar --ignore-zeros` finds the members behind an empty tar, so zeros are passed over.
    fn is_tar(self, file: &File) -> io::Result<bool> {
        let mut start = self.start(file, BLOCK_BYTES)?;
        if is_zeros(&start) {
            start = self.start(file, PREFIX_BYTES_MAX)?;
        }
        Ok(start.chunks(BLOCK_BYTES).find(|block| !is_zeros(block)).is_some_and(is_tar_header))
    }
}

fn is_zeros(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| *byte == 0)
}

/// Whether the block has the right checksum. Some old tars summed its bytes as signed, and all read those.
pub(super) fn is_tar_header(block: &[u8]) -> bool {
    const CHECKSUM_FIELD: std::ops::Range<usize> = 148..156;
    let stated = (block.len() == BLOCK_BYTES).then(|| tar::Header::from_byte_slice(block).cksum());
    let Some(Ok(stated)) = stated else { return false };
    let bytes =
        || block.iter().enumerate().map(|(at, byte)| if CHECKSUM_FIELD.contains(&at) { b' ' } else { *byte });
    let unsigned: i64 = bytes().map(i64::from).sum();
    let signed: i64 = bytes().map(|byte| i64::from(byte.cast_signed())).sum();
    [unsigned, signed].contains(&stated.into())
}

/// Reads each gzip member in turn. bsdtar pads what it writes to a pipe with zeros, after the last.
struct PaddedGzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for PaddedGzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            let length = member.read(buffer)?;
            if length > 0 {
                return Ok(length);
            }
            let has_next = skip_zeros(member.get_mut())?;
            self.0 = self.0.take().filter(|_| has_next).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Whether anything follows them.
fn skip_zeros(reader: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let available = reader.fill_buf()?;
        match available.iter().take_while(|byte| **byte == 0).count() {
            0 => return Ok(!available.is_empty()),
            zeros => reader.consume(zeros),
        }
    }
}
