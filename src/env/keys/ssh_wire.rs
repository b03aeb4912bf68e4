//! Keys and signatures as SSH encodes them. A string is a big-endian 32-bit length, and that many bytes.

use lazaret_format::{
    Hash, PublicKey, Signature,
    internal::{KeyMark, Touch},
};
use sha2::{Digest, Sha256};

use super::Public;

const ED25519: &[u8] = b"ssh-ed25519";
const P256: &[u8] = b"ecdsa-sha2-nistp256";
const SECURITY_ED25519: &[u8] = b"sk-ssh-ed25519@openssh.com";
const SECURITY_P256: &[u8] = b"sk-ecdsa-sha2-nistp256@openssh.com";

pub(super) fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

pub(super) fn take_string<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, after) = rest.split_first_chunk()?;
    let (string, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    *rest = after;
    Some(string)
}

/// The key in `blob`, if it is of a kind that an authority can have.
pub(super) fn key_in(mut blob: &[u8]) -> Option<Public> {
    let kind = take_string(&mut blob)?;
    let mut key = match kind {
        ED25519 | SECURITY_ED25519 => Public::ed25519(PublicKey(take_string(&mut blob)?.try_into().ok()?)),
        P256 | SECURITY_P256 if take_string(&mut blob)? == b"nistp256" => {
            Public::p256(take_string(&mut blob)?)?
        }
        _ => return None,
    };
    if matches!(kind, SECURITY_ED25519 | SECURITY_P256) {
        key.application = Some(take_string(&mut blob)?.into());
    }
    blob.is_empty().then_some(key)
}

/// The signature in `blob`, read as one by `key`. It is unchecked.
pub(super) fn mark_in(mut blob: &[u8], key: &Public) -> Option<KeyMark> {
    let kind = match (&key.long, &key.application) {
        (None, None) => ED25519,
        (None, Some(_)) => SECURITY_ED25519,
        (Some(_), None) => P256,
        (Some(_), Some(_)) => SECURITY_P256,
    };
    let mut signature =
        take_string(&mut blob).filter(|found| *found == kind).and_then(|_| take_string(&mut blob))?;
    let bytes = match key.long {
        None => signature.try_into().ok()?,
        Some(_) => [take_scalar(&mut signature)?, take_scalar(&mut signature)?].concat().try_into().ok()?,
    };
    let touch = match (&key.application, blob) {
        (None, []) => None,
        (Some(application), [flags, counter @ ..]) => Some(Touch {
            application: Hash(Sha256::digest(application).into()),
            flags: *flags,
            counter: u32::from_be_bytes(counter.try_into().ok()?),
        }),
        _ => return None,
    };
    Some(KeyMark { key: key.long.clone(), touch, signature: Signature::from_bytes(&bytes) })
}

/// SSH writes a number in as few bytes as its sign allows.
fn take_scalar(rest: &mut &[u8]) -> Option<[u8; 32]> {
    let number = take_string(rest)?;
    let number = number.strip_prefix(&[0]).unwrap_or(number);
    let mut scalar = [0; 32];
    scalar[32_usize.checked_sub(number.len())?..].copy_from_slice(number);
    Some(scalar)
}
