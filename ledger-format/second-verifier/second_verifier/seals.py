"""Section 17, "Seals": what a statement's signature covers."""

import hashlib
from dataclasses import dataclass

from .codec import U8, U32, Hash
from .crypto import domain, keyed_hash

PATH_SIBLINGS_MAX = 20


@dataclass(frozen=True)
class Left:
    value: Hash


@dataclass(frozen=True)
class Right:
    value: Hash


Sibling = Left | Right


@dataclass(frozen=True)
class Touch:
    application: Hash
    flags: U8
    counter: U32

    @property
    def shows_presence(self) -> bool:
        return bool(self.flags & 1)

    def around(self, message: bytes) -> bytes:
        counter = self.counter.to_bytes(4, "big")
        return self.application + bytes([self.flags]) + counter + hashlib.sha256(message).digest()


def message_for(digest: bytes, path: tuple[Sibling, ...]) -> bytes:
    value = digest
    for sibling in path:
        pair = sibling.value + value if isinstance(sibling, Left) else value + sibling.value
        value = keyed_hash("batch", pair)
    return domain("batch" if path else "statement") + value
