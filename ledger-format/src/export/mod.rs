//! Export framing, in binary and as JSON lines, read and written as a stream.
//!
//! See section 13 of the specification.

mod binary;
mod jsonl;

use std::io::{self, BufRead, Write};

pub use jsonl::{entry_json, head_from_json, head_json};

use crate::{Bundle, DecodeError, Entry, Hash, Head};

/// How an export is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    #[default]
    Binary,
    Jsonl,
}

/// Why a file is not a readable export.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ExportError {
    #[error("this is not a Lazaret export or bundle; give a file that `lazaret export` wrote")]
    Foreign,
    #[error("the file is truncated: it ends without its end mark; get a complete copy")]
    Truncated,
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error("the file cannot be read: {0}")]
    Io(io::Error),
}

impl From<io::Error> for ExportError {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Truncated } else { Self::Io(error) }
    }
}

fn malformed(detail: impl ToString) -> ExportError {
    DecodeError::malformed("export", detail).into()
}

/// One unit of either form.
enum Frame {
    Start { first: u64, head: Box<Head> },
    Bundle(Vec<u8>),
    Item(Item),
    End { contents: u64 },
}

/// What follows the start of an export.
pub enum Item {
    /// An encoded entry.
    Entry(Vec<u8>),
    /// Content that the entry before it cites, with its digest.
    Content(Hash, Vec<u8>),
}

/// An opened file.
pub enum Export<R> {
    Piece(Box<Piece<R>>),
    Bundle(Box<Bundle>),
}

/// The entries from `first` up to a head: a whole chain, or an increment.
pub struct Piece<R> {
    pub first: u64,
    pub head: Head,
    frames: Frames<R>,
    next_index: u64,
    contents: u64,
}

struct Frames<R> {
    reader: R,
    form: Form,
}

impl<R: BufRead> Frames<R> {
    fn next(&mut self) -> Result<Frame, ExportError> {
        match self.form {
            Form::Binary => binary::read(&mut self.reader),
            Form::Jsonl => jsonl::read(&mut self.reader),
        }
    }

    fn expect_nothing_more(&mut self) -> Result<(), ExportError> {
        let has_more = match self.form {
            Form::Binary => !self.reader.fill_buf()?.is_empty(),
            Form::Jsonl => jsonl::next_line(&mut self.reader)?.is_some(),
        };
        if has_more { Err(malformed("something follows its end mark")) } else { Ok(()) }
    }
}

impl<R: BufRead> Export<R> {
    /// Recognises the form and reads the start. Nothing is verified yet.
    pub fn open(mut reader: R) -> Result<Self, ExportError> {
        let form =
            if reader.fill_buf()?.first() == binary::MAGIC.first() { Form::Binary } else { Form::Jsonl };
        let start = match form {
            Form::Binary => binary::read_start(&mut reader)?,
            Form::Jsonl => jsonl::read_start(&mut reader)?,
        };
        let mut frames = Frames { reader, form };
        match start {
            Frame::Start { first, head } if first <= head.size() => Ok(Self::Piece(Box::new(Piece {
                first,
                head: *head,
                frames,
                next_index: first,
                contents: 0,
            }))),
            Frame::Bundle(bytes) => {
                frames.expect_nothing_more().and(Ok(Self::Bundle(Box::new(Bundle::decode(&bytes)?))))
            }
            _ => Err(malformed("it does not start with a head and a first index below its size")),
        }
    }
}

impl<R: BufRead> Piece<R> {
    /// The index that the next entry should have.
    pub fn next_index(&self) -> u64 {
        self.next_index
    }

    /// The next entry or piece of content; `None` at the end mark, after which it must not be called.
    pub fn next_item(&mut self) -> Result<Option<Item>, ExportError> {
        match self.frames.next()? {
            Frame::Item(item) => {
                match &item {
                    Item::Entry(_) if self.next_index == self.head.size() => {
                        return Err(malformed("it holds more entries than its head"));
                    }
                    Item::Entry(bytes) => {
                        Entry::check_not_newer(bytes)?;
                        self.next_index += 1;
                    }
                    Item::Content(..) if self.next_index == self.first => {
                        return Err(malformed("content comes before any entry"));
                    }
                    Item::Content(digest, bytes) if *digest != Hash::of_content(bytes) => {
                        return Err(malformed(format!("the content {digest} does not match its digest")));
                    }
                    Item::Content(..) => self.contents += 1,
                }
                Ok(Some(item))
            }
            Frame::End { .. } if self.next_index != self.head.size() => {
                Err(malformed(format!("it ends early: its head has {} entries", self.head.size())))
            }
            Frame::End { contents } if contents != self.contents => {
                Err(malformed("its end mark does not count its content"))
            }
            Frame::End { .. } => self.frames.expect_nothing_more().map(|()| None),
            _ => Err(malformed("it starts twice")),
        }
    }
}

/// Writes a [`Piece`].
pub struct PieceWriter<W> {
    out: W,
    form: Form,
    contents: u64,
}

impl<W: Write> PieceWriter<W> {
    pub fn start(mut out: W, form: Form, first: u64, head: &Head) -> io::Result<Self> {
        match form {
            Form::Binary => binary::write_start(&mut out, first, head),
            Form::Jsonl => jsonl::write_start(&mut out, first, head),
        }?;
        Ok(Self { out, form, contents: 0 })
    }

    pub fn entry(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self.form {
            Form::Binary => binary::write(&mut self.out, binary::ENTRY, &[bytes]),
            Form::Jsonl => jsonl::write_entry(&mut self.out, bytes),
        }
    }

    /// Content that the entry just written cites.
    pub fn content(&mut self, digest: &Hash, bytes: &[u8]) -> io::Result<()> {
        self.contents += 1;
        match self.form {
            Form::Binary => binary::write(&mut self.out, binary::CONTENT, &[&digest.0, bytes]),
            Form::Jsonl => jsonl::write_content(&mut self.out, digest, bytes),
        }
    }

    pub fn finish(mut self) -> io::Result<()> {
        match self.form {
            Form::Binary => binary::write(&mut self.out, binary::END, &[&self.contents.to_le_bytes()]),
            Form::Jsonl => jsonl::write_end(&mut self.out, self.contents),
        }?;
        self.out.flush()
    }
}

impl Bundle {
    /// The bundle as a file.
    pub fn to_file(&self) -> Vec<u8> {
        binary::bundle_file(&crate::codec::encode(self))
    }
}
