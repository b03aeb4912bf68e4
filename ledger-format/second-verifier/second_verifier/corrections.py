"""Section 17: the corrections that governors can enact, in the order of their fields and variants."""

from dataclasses import dataclass

from .codec import U64, Hash, PublicKey, Time
from .subjects import NormalSubject, Subject, parse_subject
from .values import Citation


@dataclass(frozen=True)
class EndExtension:
    quarantine: Citation
    seen: U64


@dataclass(frozen=True)
class Declassify:
    subject: NormalSubject
    class_: str


@dataclass(frozen=True)
class AnnulSupersession:
    supersession: Citation


@dataclass(frozen=True)
class AnnulPair:
    sha256: Hash
    blake3: Hash

    @property
    def file(self) -> Subject:
        return parse_subject(f"sha256:{self.sha256.hex()}+blake3:{self.blake3.hex()}")


@dataclass(frozen=True)
class Sweep:
    key: PublicKey
    first: U64
    last: U64
    seen: U64
    template: Hash


@dataclass(frozen=True)
class Snapshot:
    subject: NormalSubject
    size: U64
    time: Time
    state: Hash


Correction = EndExtension | Declassify | AnnulSupersession | AnnulPair | Sweep | Snapshot
