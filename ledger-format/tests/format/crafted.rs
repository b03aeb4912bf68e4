//! Keys and signatures on which Ed25519 implementations disagree.

use curve25519_dalek::{
    EdwardsPoint, Scalar,
    constants::{ED25519_BASEPOINT_POINT, EIGHT_TORSION},
};
use lazaret_format::{PublicKey, Signature};
use sha2::{Digest, Sha512};

/// A way to sign, and what ZIP-215 makes of it.
pub struct Signer {
    pub name: &'static str,
    pub key: PublicKey,
    pub is_valid: bool,
    pub is_sound: bool,
    secret: Scalar,
    nonce: Scalar,
    commitment: [u8; 32],
    /// Added to `s` as an integer.
    excess: [u8; 32],
}

impl Signer {
    pub fn sign(&self, message: &[u8]) -> Signature {
        let digest =
            Sha512::new().chain_update(self.commitment).chain_update(self.key.0).chain_update(message);
        let s = self.nonce + Scalar::from_bytes_mod_order_wide(&digest.finalize().into()) * self.secret;
        Signature::from_bytes(
            [self.commitment, sum(s.to_bytes(), self.excess)].as_flattened().try_into().unwrap(),
        )
    }
}

fn sum(left: [u8; 32], right: [u8; 32]) -> [u8; 32] {
    let mut carry = 0;
    std::array::from_fn(|byte| {
        carry = (carry >> 8) + u16::from(left[byte]) + u16::from(right[byte]);
        carry as u8
    })
}

pub fn signers() -> Vec<Signer> {
    let encoded = |point: EdwardsPoint| point.compress().0;
    let (secret, nonce) = (Scalar::from_bytes_mod_order([3; 32]), Scalar::from_bytes_mod_order([5; 32]));
    let (key, commitment) = (ED25519_BASEPOINT_POINT * secret, ED25519_BASEPOINT_POINT * nonce);
    let honest = |name| Signer {
        name,
        key: PublicKey(encoded(key)),
        is_valid: true,
        is_sound: true,
        secret,
        nonce,
        commitment: encoded(commitment),
        excess: [0; 32],
    };
    let secretless =
        |name, key| Signer { key: PublicKey(key), secret: Scalar::ZERO, is_sound: false, ..honest(name) };
    let nonceless = |name, commitment| Signer { commitment, nonce: Scalar::ZERO, ..honest(name) };
    let bytes = |first, fill, last| {
        let mut bytes = [fill; 32];
        (bytes[0], bytes[31]) = (first, last);
        bytes
    };
    // The identity, with y = p + 1, and with a negative zero for x. No point has y = 2.
    let (unreduced, negative_zero, off_curve) = (bytes(0xee, 0xff, 0x7f), bytes(1, 0, 0x80), bytes(2, 0, 0));
    let one = Scalar::ONE.to_bytes();
    vec![
        honest("honest"),
        Signer { excess: one, is_valid: false, ..honest("wrong s") },
        Signer { excess: sum((-Scalar::ONE).to_bytes(), one), is_valid: false, ..honest("unreduced s") },
        Signer { commitment: encoded(commitment + EIGHT_TORSION[1]), ..honest("R with torsion") },
        nonceless("R of small order", encoded(EIGHT_TORSION[3])),
        nonceless("R with unreduced y", unreduced),
        nonceless("R with negative zero", negative_zero),
        Signer { is_valid: false, ..nonceless("R off the curve", off_curve) },
        Signer {
            key: PublicKey(encoded(key + EIGHT_TORSION[1])),
            is_sound: false,
            ..honest("key with torsion")
        },
        secretless("identity key", encoded(EIGHT_TORSION[0])),
        secretless("key of small order", encoded(EIGHT_TORSION[5])),
        secretless("key with unreduced y", unreduced),
        secretless("key with negative zero", negative_zero),
        Signer { is_valid: false, ..secretless("key off the curve", off_curve) },
    ]
}
