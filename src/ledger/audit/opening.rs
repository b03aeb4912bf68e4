//! Opening an export or a bundle.

use std::io::{BufRead, BufReader, Read};

use lazaret_format::export::{Export, ExportError};

use crate::base::encoding::marked_encoding;

/// A stream of an export.
pub type Reader = Box<dyn BufRead + Send>;

/// Recognises an export or a bundle. The readable form may have been saved as UTF-16.
pub fn open(source: impl Read + Send + 'static) -> Result<Export<Reader>, ExportError> {
    let mut reader = BufReader::with_capacity(256 << 10, source);
    let reader: Reader =
        match marked_encoding(reader.fill_buf()?).filter(|encoding| *encoding != encoding_rs::UTF_8) {
            Some(encoding) => Box::new(BufReader::new(
                encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(reader),
            )),
            None => Box::new(reader),
        };
    Export::open(reader)
}
