//! Naming content.

use std::io::{self, Read};

use lazaret_format::{Hash, Subject};
use sha2::{Digest, Sha256};

/// Names content by both of its digests.
pub fn subject_of(mut content: impl Read) -> io::Result<Subject> {
    let mut sha256 = Sha256::new();
    let mut blake3 = blake3::Hasher::new();
    let mut buffer = vec![0; 64 << 10];
    loop {
        match content.read(&mut buffer) {
            Ok(0) => {
                return Ok(Subject::File {
                    sha256: Hash(sha256.finalize().into()),
                    blake3: Hash(blake3.finalize().into()),
                });
            }
            Ok(length) => {
                sha256.update(&buffer[..length]);
                blake3.update(&buffer[..length]);
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}
