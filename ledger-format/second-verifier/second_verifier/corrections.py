"""Section 17: the corrections that governors can enact, in the order of their fields and variants."""

import enum
from dataclasses import dataclass

from .codec import U64, Hash, PublicKey, Time
from .subjects import Form, NormalSubject, SideLineage, Subject, listing_key, parse_subject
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

    @property
    def key(self) -> bytes | None:
        """The key of the lineage that it is of. A file has two, so it gives None."""
        return None if self.subject.form == Form.FILE else min(self.subject.keys)


class Listing(enum.Enum):
    VERSIONS = 0
    RANGES = 1
    EXCEPTIONS = 2


@dataclass(frozen=True)
class ListingSnapshot:
    listing: Listing
    snapshot: Snapshot

    @property
    def key(self) -> bytes | None:
        """The key of the listing, or None if its subject has no such listing."""
        if self.listing == Listing.EXCEPTIONS:
            return SideLineage.EXCEPTIONS.key(key) if (key := self.snapshot.key) else None
        package = self.snapshot.subject.whole_package
        return listing_key(self.listing.name.lower(), package) if package else None


@dataclass(frozen=True)
class EndLingering:
    quarantine: Citation
    scopes: U64


Correction = (
    EndExtension
    | Declassify
    | AnnulSupersession
    | AnnulPair
    | Sweep
    | Snapshot
    | ListingSnapshot
    | EndLingering
)
