//! An authority's public key, in every form that people have it in.

use std::path::Path;

use ed25519_dalek::{VerifyingKey, pkcs8::DecodePublicKey};
use lazaret_format::{LongKey, PublicKey};

use super::{KEY_FILE_BYTES_MAX, pem_block, ssh_wire};
use crate::{Error, Result, base::text::from_base64, env::files};

/// What comes before the point in the DER of a P-256 public key that is not compressed.
const P256_DER_START: [u8; 26] = [
    0x30, 0x59, 0x30, 0x13, 6, 7, 0x2a, 0x86, 0x48, 0xce, 0x3d, 2, 1, 6, 8, 0x2a, 0x86, 0x48, 0xce, 0x3d, 3,
    1, 7, 3, 0x42, 0,
];

/// A public key of any kind that an authority can have.
#[derive(Clone)]
pub(crate) struct Public {
    /// What a policy lists.
    pub id: PublicKey,
    /// `None` for Ed25519.
    pub long: Option<LongKey>,
    /// For a FIDO2 security key, its application.
    pub application: Option<Vec<u8>>,
}

impl Public {
    pub(super) fn ed25519(id: PublicKey) -> Self {
        Self { id, long: None, application: None }
    }

    pub(super) fn p256(point: &[u8]) -> Option<Self> {
        let long = LongKey::p256(point)?;
        Some(Self { id: long.id(), long: Some(long), application: None })
    }

    /// Whether it can sign in format 1.
    pub fn is_plain(&self) -> bool {
        self.long.is_none() && self.application.is_none()
    }

    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(&files::read_text(path, KEY_FILE_BYTES_MAX)?)
            .map_err(|error| error.within(path.display()))
    }

    /// Reads `ed25519:HEX`, `p256:HEX`, a PEM public key, or an OpenSSH line.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let starts_key = |line: &&str| {
            ["ssh-", "ecdsa-", "sk-", "-----BEGIN PUBLIC"]
                .iter()
                .any(|start| line.trim_start().starts_with(start))
        };
        if text.lines().filter(starts_key).nth(1).is_some() {
            return Err(Error::input(
                "this holds several keys, as `ssh-add -L` prints them; keep only the one that is meant",
            ));
        }
        match pem_block(text) {
            Some(("PUBLIC KEY", block)) => Self::from_pem(&block),
            Some((label, _)) if label.ends_with("PRIVATE KEY") => {
                return Err(Error::input("this is a private key, which must stay with its holder; give its .pub file"));
            }
            _ if ["ssh-", "ecdsa-", "sk-"].iter().any(|start| text.starts_with(start)) => Self::from_openssh(text),
            _ => match text.strip_prefix("p256:") {
                Some(digits) => hex::decode(digits).ok().and_then(|point| Self::p256(&point)),
                None => text.strip_prefix("ed25519:").unwrap_or(text).parse().ok().map(Self::ed25519),
            },
        }
        .ok_or_else(|| {
            Error::input("this is not an Ed25519 key, or a P-256 key, in PEM or OpenSSH form; make one with `lazaret key new FILE`")
        })
    }

    fn from_pem(block: &str) -> Option<Self> {
        if let Ok(key) = VerifyingKey::from_public_key_pem(block) {
            return Some(Self::ed25519(PublicKey(key.to_bytes())));
        }
        let encoded: String = block.lines().filter(|line| !line.starts_with("-----")).collect();
        Self::p256(from_base64("key", &encoded).ok()?.strip_prefix(&P256_DER_START)?)
    }

    fn from_openssh(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        let (kind, blob) = (words.next()?, from_base64("key", words.next()?).ok()?);
        ssh_wire::key_in(&blob).filter(|_| blob.starts_with(&ssh_wire::string(kind.as_bytes())))
    }

    /// For a node, and wherever else only plain Ed25519 will do.
    pub fn into_plain(self) -> Result<PublicKey> {
        match self.is_plain() {
            true => Ok(self.id),
            false => Err(Error::input(
                "this is not an Ed25519 key of the plain kind, and only an authority can have another; make one with `lazaret key new FILE`",
            )),
        }
    }
}
