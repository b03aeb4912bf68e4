"""Sections 5, 9 and 17: statements, entries and heads."""

import base64
from dataclasses import dataclass, field
from functools import cached_property

from . import bodies
from .annexes import Annex, Refusals
from .codec import (
    FORMAT_1,
    FORMAT_2,
    FORMAT_2_ONLY,
    U64,
    Bytes,
    Hash,
    PublicKey,
    Signature,
    Time,
    Uuid,
    Version,
    encode,
    variant_name,
)
from .crypto import domain, is_signed, keyed_hash
from .findings import Finding
from .long_keys import P256, LongKey
from .seals import Sibling, Touch, message_for
from .subjects import Form, Subject
from .values import Citation, Evidence, Lift

STATEMENT_BYTES_MAX = 60_000
_KINDS: dict[type, str] = {
    bodies.Founded: "policy-enacted",
    bodies.Enacted: "policy-enacted",
    bodies.Proposed: "policy-proposed",
    bodies.ProposalApproved: "policy-approved",
    bodies.Widened: "scope-changed",
    bodies.Accepted: "approved",
    bodies.ExceptionApproved: "approved",
    bodies.ExceptionAttempted: "release-attempted",
    bodies.Corrected: "policy-enacted",
}


def least_version(body: bodies.Body) -> int:
    """The lowest version that a statement with this body can have."""
    subjects: tuple[Subject, ...] = ()
    match body:
        case _ if isinstance(body, bodies.Upgraded | bodies.AboutException | bodies.Corrected):
            return FORMAT_2
        case bodies.Proposed(change=bodies.PolicyWithSettings() | bodies.Correction() | bodies.Format()):
            return FORMAT_2
        case bodies.Issued():
            subjects = body.subjects
        case bodies.Violation() | bodies.Classified():
            subjects = (body.subject,)
        case bodies.Superseded():
            subjects = (body.old, body.new)
    return FORMAT_2 if any(each.form == Form.RANGE for each in subjects) else FORMAT_1


def fits_in_a_statement(body: bodies.Body) -> bool:
    smallest = Statement(least_version(body), bytes(32), bytes(16), 0, bytes(32), body, bytes(64))
    return len(smallest.encoded) <= STATEMENT_BYTES_MAX


@dataclass(frozen=True)
class Statement:
    version: Version
    ledger: Hash
    id: Uuid
    time: Time
    author: PublicKey
    body: bodies.Body
    annex: Annex | None = field(default=None, kw_only=True, metadata=FORMAT_2_ONLY)
    # These four are the seal, of which format 1 has only the last.
    path: tuple[Sibling, ...] = field(default=(), kw_only=True, metadata=FORMAT_2_ONLY)
    key: LongKey | None = field(default=None, kw_only=True, metadata=FORMAT_2_ONLY)
    touch: Touch | None = field(default=None, kw_only=True, metadata=FORMAT_2_ONLY)
    signature: Signature

    @cached_property
    def encoded(self) -> bytes:
        return encode(self)

    @cached_property
    def digest(self) -> bytes:
        seal = self.signature
        if self.version != FORMAT_1:
            path, key = encode(self.path, tuple[Sibling, ...]), encode(self.key, LongKey | None)
            seal = path + key + encode(self.touch, Touch | None) + seal
        return keyed_hash("statement", self.encoded[: -len(seal)])

    @property
    def signed_bytes(self) -> bytes:
        message = message_for(self.digest, self.path)
        return self.touch.around(message) if self.touch else message

    @property
    def is_signed_by_its_author(self) -> bool:
        if self.touch and not self.touch.shows_presence:
            return False
        if self.key is None:
            return is_signed(self.author, self.signed_bytes, self.signature)
        is_authors = isinstance(self.key, P256) and self.key.id == self.author
        return is_authors and self.key.has_signed(self.signed_bytes, self.signature)


@dataclass(frozen=True)
class Entry:
    version: Version
    index: U64
    previous: Hash
    time: Time
    statement: Statement
    finding: Finding | None
    classes: tuple[Hash, ...] = field(default=(), kw_only=True, metadata=FORMAT_2_ONLY)
    state_root: Hash

    @cached_property
    def encoded(self) -> bytes:
        """The bytes that it was read from, since each value has one encoding."""
        return encode(self)

    @property
    def hash(self) -> bytes:
        return keyed_hash("entry", self.encoded)

    @property
    def event(self) -> bytes:
        return self.encoded[:-32]

    @property
    def event_hash(self) -> bytes:
        return keyed_hash("event", self.event)

    @property
    def start(self) -> int:
        return max(self.time, self.statement.time)

    @property
    def citation(self) -> Citation:
        return Citation(self.index, self.statement.digest)

    @property
    def kind(self) -> str:
        body = self.statement.body
        if isinstance(body, bodies.Released):
            return "lifted" if body.outcome == Lift() else "scope-changed"
        return _KINDS.get(type(body)) or variant_name(type(body))

    @property
    def cited_content(self) -> set[bytes]:
        evidence: tuple[Evidence, ...] = ()
        match body := self.statement.body:
            case bodies.Noted():
                return {body.content}
            case bodies.Refused() if isinstance(self.statement.annex, Refusals):
                return self.statement.annex.cited_content
            case bodies.Issued() | bodies.Violation():
                evidence = body.evidence
            case bodies.EvidenceAdded():
                evidence = (body.evidence,)
        return {piece.file.digest for piece in evidence if piece.file}


@dataclass(frozen=True)
class Cosignature:
    key: PublicKey
    seconds: U64
    signature: Signature


@dataclass(frozen=True)
class MlDsaCosignature:
    key: LongKey
    seconds: U64
    signature: Bytes


@dataclass(frozen=True)
class Head:
    version: Version
    ledger: Hash
    size: U64
    last: Hash
    log_root: Hash
    time: Time
    node: PublicKey
    signature: Signature
    checkpoint_signature: Signature
    cosignatures: tuple[Cosignature, ...]
    ml_dsa_cosignatures: tuple[MlDsaCosignature, ...] = field(default=(), metadata=FORMAT_2_ONLY)

    @property
    def cosigners(self) -> int:
        return len(self.cosignatures) + len(self.ml_dsa_cosignatures)

    @property
    def signed_bytes(self) -> bytes:
        return domain("head") + keyed_hash("head", encode(self)[:146])

    def checkpoint(self, origin: str) -> bytes:
        return f"{origin}\n{self.size}\n{base64.b64encode(self.log_root).decode()}\n".encode()

    def subtree(self, origin: str, witness: str, seconds: int) -> bytes:
        """What an ML-DSA witness signs."""
        name, log = (bytes([len(text.encode())]) + text.encode() for text in (witness, origin))
        span = bytes(8) + self.size.to_bytes(8, "big")
        return b"subtree/v1\n\0" + name + seconds.to_bytes(8, "big") + log + span + self.log_root
