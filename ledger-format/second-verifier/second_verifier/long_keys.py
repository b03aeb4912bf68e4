"""Section 17, "Keys": P-256 and ML-DSA-44 keys, their ids and their signatures."""

from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, mldsa, utils

from .codec import Bytes, encode
from .crypto import keyed_hash, without_cofactor


@dataclass(frozen=True)
class P256:
    value: Bytes

    @property
    def is_sound(self) -> bool:
        return self._point() is not None

    @property
    def id(self) -> bytes:
        candidate = keyed_hash("key id", encode(self, LongKey))
        while (point := without_cofactor(candidate)) is None:
            candidate = keyed_hash("key id", candidate)
        return point

    def has_signed(self, message: bytes, signature: bytes) -> bool:
        """OpenSSL refuses an `r` or an `s` that is 0, or not below the group's order."""
        if (point := self._point()) is None:
            return False
        der = utils.encode_dss_signature(int.from_bytes(signature[:32]), int.from_bytes(signature[32:]))
        try:
            point.verify(der, message, ec.ECDSA(hashes.SHA256()))
        except InvalidSignature:
            return False
        return True

    def _point(self) -> ec.EllipticCurvePublicKey | None:
        if len(self.value) != 33:
            return None  # The uncompressed form would give the same key a second id.
        try:
            return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), self.value)
        except ValueError:
            return None


@dataclass(frozen=True)
class MlDsa44:
    value: Bytes

    @property
    def is_sound(self) -> bool:
        return len(self.value) == 1312

    @property
    def id(self) -> bytes:
        candidate = keyed_hash("key id", encode(self, LongKey))
        while without_cofactor(candidate) is not None:
            candidate = keyed_hash("key id", candidate)
        return candidate

    def has_signed(self, message: bytes, signature: bytes) -> bool:
        if not self.is_sound:
            return False
        try:
            mldsa.MLDSA44PublicKey.from_public_bytes(self.value).verify(signature, message)
        except InvalidSignature:
            return False
        return True


LongKey = P256 | MlDsa44
