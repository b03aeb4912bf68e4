//! All that passes between this module and the page: a request, the bytes of files, the time, and an answer.

// A function that crosses the boundary of a WebAssembly module can only be declared as unsafe.
#![allow(unsafe_code)]

use std::io::{self, Read};

use lazaret_format::Timestamp;

#[link(wasm_import_module = "page")]
unsafe extern "C" {
    /// Copies up to `length` bytes of a source, from `offset`, to `into`. Returns how many, or -1 if it cannot.
    fn read(source: u32, offset: f64, into: *mut u8, length: usize) -> i32;
    fn answer(bytes: *const u8, length: usize);
    safe fn milliseconds() -> f64;
}

pub(crate) fn now() -> Timestamp {
    Timestamp(milliseconds() as i64)
}

/// One of the page's files, by its number. Source 0 is the request.
pub(crate) struct Source {
    number: u32,
    offset: u64,
}

impl Source {
    pub fn open(number: u32) -> Self {
        Self { number, offset: 0 }
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the page writes at most `buffer.len()` bytes, and only during this call.
        let count = unsafe { read(self.number, self.offset as f64, buffer.as_mut_ptr(), buffer.len()) };
        let count = usize::try_from(count).map_err(|_| {
            io::Error::other(
                "the browser cannot read it, as when it has changed or is a folder; choose it again",
            )
        })?;
        self.offset += count as u64;
        Ok(count)
    }
}

/// Carries out the page's request.
#[unsafe(no_mangle)]
extern "C" fn serve() {
    let text = crate::requests::answer_to(Source::open(0)).to_string();
    // SAFETY: the page reads these bytes during the call, and no others.
    unsafe { answer(text.as_ptr(), text.len()) }
}
