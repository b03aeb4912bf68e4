//! Reading signed notes: checkpoints, and the signature lines under them.

use lazaret_format::{Checkpoint, Cosignature, Hash, KeyRole, Signature, VerifierKey, Witness};

use crate::base::text::from_base64;

/// One line of signature: whose it claims to be, and what follows the key's id.
pub(crate) struct SignatureLine<'a> {
    name: &'a str,
    id: [u8; 4],
    payload: Vec<u8>,
}

impl<'a> SignatureLine<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let (name, encoded) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
        let bytes = from_base64("signature", encoded).ok()?;
        let (id, payload) = bytes.split_first_chunk()?;
        Some(Self { name, id: *id, payload: payload.into() })
    }

    pub fn is_by(&self, key: &VerifierKey) -> bool {
        self.name == key.name && self.id == key.id()
    }

    /// Whether it is `key`'s plain signature of `text`.
    pub fn signs(&self, key: &VerifierKey, text: &str) -> bool {
        self.payload
            .as_slice()
            .try_into()
            .is_ok_and(|bytes| key.key.signed(text.as_bytes(), &Signature::from_bytes(bytes)))
    }

    /// Its cosignature, if it is `witness`'s and is of `checkpoint`.
    pub fn cosignature(&self, witness: &Witness, checkpoint: &Checkpoint) -> Option<Cosignature> {
        let (seconds, signature) = self.payload.split_first_chunk()?;
        let cosignature = Cosignature {
            key: witness.key,
            seconds: u64::from_be_bytes(*seconds),
            signature: Signature::from_bytes(signature.try_into().ok()?),
        };
        (self.is_by(&VerifierKey { name: witness.name.clone(), role: KeyRole::Witness, key: witness.key })
            && cosignature.signs(checkpoint))
        .then_some(cosignature)
    }
}

/// A number with no sign and no leading zero.
pub(crate) fn decimal(text: &str) -> Option<u64> {
    text.parse().ok().filter(|number: &u64| number.to_string() == text)
}

pub(crate) fn hash(text: &str) -> Option<Hash> {
    from_base64("hash", text).ok()?.try_into().ok().map(Hash)
}

/// A checkpoint with no extension lines, and its signature lines, unchecked.
pub(crate) fn parse_checkpoint(note: &str) -> Option<(Checkpoint, Vec<SignatureLine<'_>>)> {
    let (text, signatures) = note
        .rsplit_once("\n\n")
        .filter(|_| !note.contains(|character| character < ' ' && character != '\n'))?;
    let [origin, size, root] = text.split('\n').collect::<Vec<_>>()[..] else { return None };
    let lines = signatures
        .strip_suffix('\n')?
        .split('\n')
        .map(SignatureLine::parse)
        .collect::<Option<Vec<_>>>()
        .filter(|lines| lines.len() <= 64)?;
    Some((Checkpoint { origin: origin.into(), size: decimal(size)?, root: hash(root)? }, lines))
}
