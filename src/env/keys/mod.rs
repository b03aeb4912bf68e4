//! Ed25519 key files: our own and OpenSSL's PEM, and OpenSSH's. A key may also stay in `ssh-agent`.

mod authority;
mod ssh_agent;

use std::path::{Path, PathBuf};

use ed25519_dalek::{
    VerifyingKey,
    pkcs8::{
        DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, KeypairBytes,
        spki::der::pem::LineEnding,
    },
};
use lazaret_format::{Body, Hash, PublicKey, SigningKey, Statement};

pub use authority::AuthorityKey;

use super::{clock, files};
use crate::{Error, Result};

const KEY_FILE_BYTES_MAX: usize = 64 << 10;

/// Signs `body` for `ledger`, now.
pub fn sign(key: &SigningKey, ledger: Hash, body: Body) -> Statement {
    Statement::sign(key, ledger, uuid::Uuid::now_v7().into_bytes(), clock::now(), body).into_inner()
}

pub(crate) fn random_bytes() -> Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)
        .map_err(|error| Error::unavailable(format!("the system gave no random bytes: {error}")))?;
    Ok(bytes)
}

/// A new key.
pub fn generate() -> Result<SigningKey> {
    random_bytes().map(|seed| SigningKey::from_bytes(&seed))
}

/// Writes the key to `path`, with mode 0600, and its public half to `path.pub`. Replaces neither.
pub fn save(key: &SigningKey, path: &Path) -> Result<PathBuf> {
    let public_path = path.with_added_extension("pub");
    if let Some(present) = [path, &public_path].into_iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(Error::input(format!(
            "{} already exists, and a key is never overwritten; choose another name",
            present.display()
        )));
    }
    // OpenSSL 3.0 rejects the form that includes the public key.
    let private = KeypairBytes { secret_key: key.to_bytes(), public_key: None }
        .to_pkcs8_pem(LineEnding::LF)
        .map_err(Error::unavailable)?;
    let public = key.verifying_key().to_public_key_pem(LineEnding::LF).map_err(Error::unavailable)?;
    files::write_new(path, files::SECRET, private.as_bytes())?;
    files::write_new(&public_path, files::SHARED, public.as_bytes())?;
    Ok(public_path)
}

/// Loads a private key. `passphrase` is called only for an encrypted OpenSSH key.
pub fn load(path: &Path, passphrase: impl FnOnce() -> Result<String>) -> Result<SigningKey> {
    let text = files::read_text(path, KEY_FILE_BYTES_MAX)?;
    let key = match pem_block(&text) {
        Some(("PRIVATE KEY", block)) => SigningKey::from_pkcs8_pem(&block).map_err(|_| not_ed25519()),
        Some(("OPENSSH PRIVATE KEY", block)) => load_openssh(&block, passphrase),
        Some(("ENCRYPTED PRIVATE KEY", _)) => Err(Error::input(
            "encrypted PEM is not supported; decrypt it with `openssl pkey -in FILE -out NEW`, or use an OpenSSH key with a passphrase",
        )),
        _ if parse_public(&text).is_ok() => Err(Error::input(
            "this is a public key; sign with the private one, usually the same name without .pub",
        )),
        _ => Err(not_ed25519()),
    };
    key.map_err(|error| error.within(path.display()))
}

fn load_openssh(block: &str, passphrase: impl FnOnce() -> Result<String>) -> Result<SigningKey> {
    let mut key = ssh_key::PrivateKey::from_openssh(block).map_err(|_| not_ed25519())?;
    let public = key.public_key().key_data().ed25519().ok_or_else(not_ed25519)?.0;
    if key.is_encrypted() {
        key = key.decrypt(passphrase()?).map_err(|_| Error::input("the passphrase is wrong; try again"))?;
    }
    let signing =
        SigningKey::from_bytes(&key.key_data().ed25519().ok_or_else(not_ed25519)?.private.to_bytes());
    if PublicKey::of(&signing).0 == public {
        Ok(signing)
    } else {
        Err(Error::input("the key's two halves do not match; restore it from a backup"))
    }
}

/// Loads a public key.
pub fn load_public(path: &Path) -> Result<PublicKey> {
    parse_public(&files::read_text(path, KEY_FILE_BYTES_MAX)?).map_err(|error| error.within(path.display()))
}

/// Reads `ed25519:HEX`, a PEM public key, or an OpenSSH `ssh-ed25519` line.
pub(crate) fn parse_public(text: &str) -> Result<PublicKey> {
    let text = text.trim();
    match pem_block(text) {
        Some(("PUBLIC KEY", block)) => {
            VerifyingKey::from_public_key_pem(&block).ok().map(|key| PublicKey(key.to_bytes()))
        }
        Some((label, _)) if label.ends_with("PRIVATE KEY") => {
            return Err(Error::input(
                "this is a private key, which must stay with its holder; give its .pub file",
            ));
        }
        _ if text.starts_with("ssh-") => ssh_key::PublicKey::from_openssh(text)
            .ok()
            .and_then(|key| Some(PublicKey(key.key_data().ed25519()?.0))),
        _ => text.strip_prefix("ed25519:").unwrap_or(text).parse().ok(),
    }
    .ok_or_else(not_ed25519)
}

/// Whether the file is in PEM form, or has a private key after other text, as [`load`] allows.
#[cfg(feature = "cli")]
pub(crate) fn is_key_file(path: &Path) -> bool {
    files::read_text(path, KEY_FILE_BYTES_MAX).is_ok_and(|text| {
        text.trim_start().starts_with("-----BEGIN")
            || matches!(
                pem_block(&text),
                Some(("PRIVATE KEY" | "OPENSSH PRIVATE KEY" | "ENCRYPTED PRIVATE KEY", _))
            )
    })
}

/// The label and the tidied lines of the first PEM block.
fn pem_block(text: &str) -> Option<(&str, String)> {
    let lines: Vec<_> = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .skip_while(|line| !line.starts_with("-----BEGIN "))
        .collect();
    let label = lines.first()?.strip_prefix("-----BEGIN ")?.trim_end_matches('-');
    let end = lines.iter().position(|line| line.starts_with("-----END "))?;
    Some((label, lines[..=end].join("\n") + "\n"))
}

fn not_ed25519() -> Error {
    Error::input("this is not an Ed25519 key in PEM or OpenSSH form; make one with `lazaret key new FILE`")
}
