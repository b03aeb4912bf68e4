"""Sections 2 and 3: hashes and signatures. All arithmetic on Ed25519's curve is libsodium's."""

import hashlib

from blake3 import blake3
from nacl import bindings as sodium
from nacl.exceptions import BadSignatureError, CryptoError

ZERO = bytes(32)
IDENTITY = (1).to_bytes(32, "little")


def domain(label: str) -> bytes:
    return f"lazaret v1 {label}".encode().ljust(32, b"\0")


def keyed_hash(label: str, data: bytes) -> bytes:
    return blake3(data, key=domain(label)).digest()


def content_digest(content: bytes) -> bytes:
    return blake3(content).digest()


def is_sound(key: bytes) -> bool:
    return sodium.crypto_core_ed25519_is_valid_point(key)


def is_signed(key: bytes, message: bytes, signature: bytes) -> bool:
    """ZIP-215. It accepts all that libsodium's stricter and faster check does, so that goes first."""
    try:
        sodium.crypto_sign_open(signature + message, key)
    except BadSignatureError:
        return meets_cofactored_equation(key, message, signature)
    return True


def meets_cofactored_equation(key: bytes, message: bytes, signature: bytes) -> bool:
    """[8][s]B = [8]R + [k]([8]A), since libsodium multiplies only points of the prime-order group."""
    r, s = signature[:32], signature[32:]
    if sodium.crypto_core_ed25519_scalar_reduce(s + ZERO) != s:
        return False
    eight_r, eight_a = without_cofactor(r), without_cofactor(key)
    if eight_r is None or eight_a is None:
        return False
    k = sodium.crypto_core_ed25519_scalar_reduce(hashlib.sha512(r + key + message).digest())
    # libsodium reports a product that is the identity as an error.
    s_b = IDENTITY if s == ZERO else sodium.crypto_scalarmult_ed25519_base_noclamp(s)
    vanishes = k == ZERO or eight_a == IDENTITY
    eight_k_a = IDENTITY if vanishes else sodium.crypto_scalarmult_ed25519_noclamp(k, eight_a)
    return _times_eight(s_b) == sodium.crypto_core_ed25519_add(eight_r, eight_k_a)


def without_cofactor(encoding: bytes) -> bytes | None:
    """Eight times the point, or None if the bytes decode to no point of the curve."""
    try:
        return _times_eight(encoding)
    except CryptoError:
        return None


def _times_eight(point: bytes) -> bytes:
    """Addition takes any encoding of any point on the curve, and gives the canonical one."""
    for _ in range(3):
        point = sodium.crypto_core_ed25519_add(point, point)
    return point
