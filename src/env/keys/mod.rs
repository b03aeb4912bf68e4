//! Ed25519 key files: our own and OpenSSL's PEM, and OpenSSH's. A key may also stay in `ssh-agent`.

mod authority;
mod public;
mod ssh_agent;
mod ssh_wire;

use std::path::{Path, PathBuf};

use ed25519_dalek::pkcs8::{
    DecodePrivateKey, EncodePrivateKey, EncodePublicKey, KeypairBytes, spki::der::pem::LineEnding,
};
use lazaret_format::{Body, Hash, PublicKey, SigningKey, Statement};

pub use authority::AuthorityKey;
pub(crate) use public::Public;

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
        _ if Public::parse(&text).is_ok() => Err(Error::input(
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

/// Loads a plain Ed25519 public key.
pub fn load_public(path: &Path) -> Result<PublicKey> {
    parse_public(&files::read_text(path, KEY_FILE_BYTES_MAX)?).map_err(|error| error.within(path.display()))
}

/// Loads a public key of any kind that an authority can have, and gives what a policy lists for it.
pub fn load_public_id(path: &Path) -> Result<PublicKey> {
    Public::load(path).map(|public| public.id)
}

/// Reads `ed25519:HEX`, a PEM public key, or an OpenSSH `ssh-ed25519` line.
pub(crate) fn parse_public(text: &str) -> Result<PublicKey> {
    Public::parse(text)?.into_plain()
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
    Error::input(
        "this is not an Ed25519 key in PEM or OpenSSH form; make one with `lazaret key new FILE`. A P-256 key or a security key signs through ssh-agent: add it there, and give its .pub file",
    )
}
