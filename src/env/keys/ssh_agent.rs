//! The two requests of the SSH agent protocol that signing needs: listing keys, and signing with one.
//!
//! A message is a string that starts with its type.

use std::{
    io::{self, Read, Write},
    os::unix::net::UnixStream,
    path::Path,
    time::Duration,
};

use lazaret_format::{PublicKey, internal::KeyMark};
use parking_lot::Mutex;

use super::{
    Public,
    ssh_wire::{self, string},
};
use crate::{Error, Result, base::shortage, env::owner};

const FAILURE: u8 = 5;
const REQUEST_IDENTITIES: u8 = 11;
const IDENTITIES_ANSWER: u8 = 12;
const SIGN_REQUEST: u8 = 13;
const SIGN_RESPONSE: u8 = 14;
/// OpenSSH's own limit.
const MESSAGE_BYTES_MAX: usize = 256 << 10;
/// The agent may be asking a person to confirm.
const PATIENCE: Duration = Duration::from_secs(60);

/// `None` once an exchange has broken off, since the next answer could be to an earlier request.
pub(super) struct Agent(Mutex<Option<UnixStream>>);

/// A key that the agent holds.
#[derive(Clone)]
pub(super) struct Identity {
    pub public: Public,
    blob: Vec<u8>,
}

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

    /// The key with this id, in whichever wrapping the agent lists first.
    pub fn identity(&self, id: &PublicKey) -> Result<Option<Identity>> {
        let Some(answer) = self.ask(&[REQUEST_IDENTITIES], IDENTITIES_ANSWER)? else { return Ok(None) };
        // After their count, each key is followed by its comment.
        let mut rest = answer.get(4..).ok_or_else(malformed)?;
        while !rest.is_empty() {
            let blob = take_string(&mut rest)?;
            if let Some(public) = ssh_wire::key_in(blob).filter(|public| public.id == *id) {
                return Ok(Some(Identity { public, blob: blob.into() }));
            }
            take_string(&mut rest)?;
        }
        Ok(None)
    }

    pub fn sign(&self, key: &Identity, message: &[u8]) -> Result<KeyMark> {
        const NO_FLAGS: [u8; 4] = [0; 4];
        let request = [&[SIGN_REQUEST], &*string(&key.blob), &string(message), &NO_FLAGS].concat();
        let answer = self.ask(&request, SIGN_RESPONSE)?.ok_or_else(|| {
            Error::unavailable("ssh-agent refused to sign; confirm when it asks, check that `ssh-add -l` lists the key, and try again")
        })?;
        let mark =
            ssh_wire::mark_in(take_string(&mut answer.as_slice())?, &key.public).ok_or_else(malformed)?;
        if mark.touch.is_some_and(|touch| !touch.shows_presence()) {
            return Err(Error::input(
                "the security key signed without a touch, which no ledger accepts; make the key without `-O no-touch-required`",
            ));
        }
        Ok(mark)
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

fn take_string<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8]> {
    ssh_wire::take_string(rest).ok_or_else(malformed)
}

fn lost(cause: &dyn std::fmt::Display) -> Error {
    Error::unavailable(format!("ssh-agent did not answer ({cause}); check that it runs, and try again"))
}

fn malformed() -> Error {
    Error::unavailable(
        "the answer of ssh-agent cannot be read; check that SSH_AUTH_SOCK names an agent's socket",
    )
}
