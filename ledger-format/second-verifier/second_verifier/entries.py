"""Sections 5 and 9: statements, entries and heads."""

import base64
from dataclasses import dataclass
from functools import cached_property

from . import bodies
from .codec import (
    FORMAT_1,
    FORMAT_2,
    U64,
    Hash,
    PublicKey,
    Signature,
    Time,
    Uuid,
    Version,
    encode,
    variant_name,
)
from .crypto import domain, keyed_hash
from .findings import Finding
from .subjects import Form, Subject
from .values import Citation, Evidence, Lift

STATEMENT_BYTES_MAX = 60_000
STATEMENT_BYTES_BESIDE_BODY = 2 + 32 + 16 + 8 + 32 + 64
_KINDS: dict[type, str] = {
    bodies.Founded: "policy-enacted",
    bodies.Enacted: "policy-enacted",
    bodies.Proposed: "policy-proposed",
    bodies.ProposalApproved: "policy-approved",
    bodies.Widened: "scope-changed",
    bodies.Accepted: "approved",
}


@dataclass(frozen=True)
class Statement:
    version: Version
    ledger: Hash
    id: Uuid
    time: Time
    author: PublicKey
    body: bodies.Body
    signature: Signature

    @cached_property
    def encoded(self) -> bytes:
        return encode(self)

    @cached_property
    def digest(self) -> bytes:
        return keyed_hash("statement", self.encoded[:-64])

    @property
    def signed_bytes(self) -> bytes:
        return domain("statement") + self.digest

    @property
    def due_version(self) -> int:
        """The version that its body calls for, whichever format is in force."""
        subjects: tuple[Subject, ...] = ()
        match body := self.body:
            case bodies.Upgraded():
                return FORMAT_2
            case bodies.Issued():
                subjects = body.subjects
            case bodies.Violation() | bodies.Classified():
                subjects = (body.subject,)
            case bodies.Superseded():
                subjects = (body.old, body.new)
        return FORMAT_2 if any(each.form == Form.RANGE for each in subjects) else FORMAT_1


@dataclass(frozen=True)
class Entry:
    version: Version
    index: U64
    previous: Hash
    time: Time
    statement: Statement
    finding: Finding | None
    state_root: Hash

    @cached_property
    def encoded(self) -> bytes:
        """The bytes that it was read from, since each value has one encoding."""
        return encode(self)

    @property
    def hash(self) -> bytes:
        return keyed_hash("entry", self.encoded)

    @property
    def event_hash(self) -> bytes:
        return keyed_hash("event", self.encoded[:-32])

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

    @property
    def signed_bytes(self) -> bytes:
        return domain("head") + keyed_hash("head", encode(self)[:146])

    def checkpoint(self, origin: str) -> bytes:
        return f"{origin}\n{self.size}\n{base64.b64encode(self.log_root).decode()}\n".encode()
