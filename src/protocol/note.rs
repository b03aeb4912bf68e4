//! Reading signed notes: checkpoints, and the signature lines under them.

use lazaret_format::{
    Bytes, Checkpoint, Cosignature, Hash, Head, KeyRole, MlDsaCosignature, MlDsaVerifierKey, Settings,
    Signature, Timestamp, VerifierKey, Witness,
};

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
    pub fn cosignature(
        &self,
        witness: &Witness,
        settings: &Settings,
        checkpoint: &Checkpoint,
    ) -> Option<Cosigned> {
        let (seconds, signature) = self.payload.split_first_chunk()?;
        let (name, seconds) = (witness.name.clone(), u64::from_be_bytes(*seconds));
        if let Some(key) = settings.key(&witness.key) {
            let cosignature =
                MlDsaCosignature { key: key.clone(), seconds, signature: Bytes(signature.into()) };
            let is_by_it = self.name == name && self.id == MlDsaVerifierKey { name, key: key.clone() }.id();
            return (is_by_it && cosignature.signs(self.name, checkpoint))
                .then_some(Cosigned::MlDsa(cosignature));
        }
        let signature = Signature::from_bytes(signature.try_into().ok()?);
        let cosignature = Cosignature { key: witness.key, seconds, signature };
        (self.is_by(&VerifierKey { name, role: KeyRole::Witness, key: witness.key })
            && cosignature.signs(checkpoint))
        .then_some(Cosigned::Ed25519(cosignature))
    }
}

/// A cosignature of either kind.
pub(crate) enum Cosigned {
    Ed25519(Cosignature),
    MlDsa(MlDsaCosignature),
}

impl Cosigned {
    pub fn time(&self) -> Timestamp {
        match self {
            Self::Ed25519(cosignature) => cosignature.time(),
            Self::MlDsa(cosignature) => cosignature.time(),
        }
    }

    pub fn add_to(self, head: &mut Head) {
        match self {
            Self::Ed25519(cosignature) => head.cosignatures.push(cosignature),
            Self::MlDsa(cosignature) => head.ml_dsa_cosignatures.push(cosignature),
        }
        head.cosignatures.sort_by_key(|cosignature| cosignature.key);
        head.ml_dsa_cosignatures.sort_by_cached_key(|cosignature| cosignature.key.id());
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
