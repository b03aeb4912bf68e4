//! The two requests of the SSH agent protocol that signing needs: listing keys, and signing with one.
//!
//! A message is a string that starts with its type. A string is a big-endian 32-bit length, and that many bytes.

use std::{
    io::{self, Read, Write},
    os::unix::net::UnixStream,
    path::Path,
    time::Duration,
};

use lazaret_format::{PublicKey, Signature};
use parking_lot::Mutex;

use crate::{Error, Result, base::shortage, env::owner};

const FAILURE: u8 = 5;
const REQUEST_IDENTITIES: u8 = 11;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_REQUEST: u8 = 13;
const SIGN_RESPONSE: u8 = 14;
const ED25519: &[u8] = b"ssh-ed25519";
/// OpenSSH's own limit.
const MESSAGE_BYTES_MAX: usize = 256 << 10;
/// The agent may be asking a person to confirm.
const PATIENCE: Duration = Duration::from_secs(60);

/// `None` once an exchange has broken off, since the next answer could be to an earlier request.
pub(super) struct Agent(Mutex<Option<UnixStream>>);

impl Agent {
    pub fn connect(socket: &Path) -> Result<Self> {
        let _acting = owner::act_as_caller();
        let connected = UnixStream::connect(socket)
            .and_then(|stream| stream.set_read_timeout(Some(PATIENCE)).map(|()| stream));
        let stream = connected.map_err(|error| {
            let remedy = shortage::remedy(&error)
                .unwrap_or("start it and set SSH_AUTH_SOCK, or sign with the private key's file");
            Error::input(format!(
                "this is a public key, and no ssh-agent answers at {}: {error}; {remedy}",
                socket.display()
            ))
        })?;
        Ok(Self(Mutex::new(Some(stream))))
    }

    pub fn holds(&self, key: &PublicKey) -> Result<bool> {
        let Some(answer) = self.ask(&[REQUEST_IDENTITIES], IDENTITIES_ANSWER)? else { return Ok(false) };
        // After their count, each key is followed by its comment.
        let mut rest = answer.get(4..).ok_or_else(malformed)?;
        let wanted = blob_of(key);
        while !rest.is_empty() {
            if take_string(&mut rest)? == wanted {
                return Ok(true);
            }
            take_string(&mut rest)?;
        }
        Ok(false)
    }

    pub fn sign(&self, key: &PublicKey, message: &[u8]) -> Result<Signature> {
        const NO_FLAGS: [u8; 4] = [0; 4];
        let request = [&[SIGN_REQUEST], &*string(&blob_of(key)), &string(message), &NO_FLAGS].concat();
        let answer = self.ask(&request, SIGN_RESPONSE)?.ok_or_else(|| {
            Error::unavailable("ssh-agent refused to sign; confirm when it asks, check that `ssh-add -l` lists the key, and try again")
        })?;
        let mut signature = take_string(&mut answer.as_slice())?;
        match (take_string(&mut signature)?, take_string(&mut signature)?.try_into()) {
            (ED25519, Ok(bytes)) => Ok(Signature::from_bytes(bytes)),
            _ => Err(malformed()),
        }
    }

    /// The answer after its type, or `None` if the agent refuses.
    fn ask(&self, request: &[u8], expected: u8) -> Result<Option<Vec<u8>>> {
        let mut line = self.0.lock();
        let mut stream = line.take().ok_or_else(|| lost(&"an earlier request failed"))?;
        let answer = exchange(&mut stream, request).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData => malformed(),
            io::ErrorKind::WouldBlock => {
                lost(&format_args!("it was silent for {} seconds", PATIENCE.as_secs()))
            }
            _ => lost(&error),
        })?;
        *line = Some(stream);
        match answer.split_first() {
            Some((&FAILURE, _)) => Ok(None),
            Some((kind, rest)) if *kind == expected => Ok(Some(rest.into())),
            _ => Err(malformed()),
        }
    }
}

fn exchange(stream: &mut UnixStream, request: &[u8]) -> io::Result<Vec<u8>> {
    stream.write_all(&string(request))?;
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let length = u32::from_be_bytes(length) as usize;
    if length > MESSAGE_BYTES_MAX {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut answer = vec![0; length];
    stream.read_exact(&mut answer).map(|()| answer)
}

fn blob_of(key: &PublicKey) -> Vec<u8> {
    [string(ED25519), string(&key.0)].concat()
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn take_string<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8]> {
    let (length, after) = rest.split_first_chunk().ok_or_else(malformed)?;
    let (string, after) =
        after.split_at_checked(u32::from_be_bytes(*length) as usize).ok_or_else(malformed)?;
    *rest = after;
    Ok(string)
}

fn lost(cause: &dyn std::fmt::Display) -> Error {
    Error::unavailable(format!("ssh-agent did not answer ({cause}); check that it runs, and try again"))
}

fn malformed() -> Error {
    Error::unavailable(
        "the answer of ssh-agent cannot be read; check that SSH_AUTH_SOCK names an agent's socket",
    )
}
