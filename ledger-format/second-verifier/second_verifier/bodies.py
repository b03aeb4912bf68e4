"""Sections 5 and 17: what a statement can say, in the order of the fields and variants."""

from dataclasses import dataclass

from . import corrections
from . import policy as policies
from .codec import U16, U64, Bytes, Hash, Time
from .settings import Settings
from .subjects import NormalSubject
from .values import (
    Citation,
    Delivery,
    Evidence,
    Moderator,
    Origin,
    Outcome,
    ProcedureChange,
    Refusal,
    Scope,
    Terms,
)


@dataclass(frozen=True)
class Policy:
    value: policies.Policy


@dataclass(frozen=True)
class Procedure:
    value: ProcedureChange


@dataclass(frozen=True)
class PolicyWithSettings:
    policy: policies.Policy
    settings: Settings


@dataclass(frozen=True)
class Correction:
    value: corrections.Correction


@dataclass(frozen=True)
class Format:
    version: U16
    terms: Bytes


Change = Policy | Procedure | PolicyWithSettings | Correction | Format


@dataclass(frozen=True)
class Founded:
    policy: policies.Policy


@dataclass(frozen=True)
class Proposed:
    amends: Hash
    change: Change


@dataclass(frozen=True)
class ProposalApproved:
    proposal: Hash


@dataclass(frozen=True)
class Enacted:
    proposal: Hash
    procedure: ProcedureChange | None


@dataclass(frozen=True)
class Issued:
    subjects: tuple[NormalSubject, ...]
    scope: Scope
    policy: Hash
    template: Hash
    reason: str
    evidence: tuple[Evidence, ...]
    origin: Origin


@dataclass(frozen=True)
class Widened:
    quarantine: Citation
    added: Scope


@dataclass(frozen=True)
class Extended:
    quarantine: Citation
    until: Time


@dataclass(frozen=True)
class EvidenceAdded:
    quarantine: Citation
    seen: U64
    evidence: Evidence


@dataclass(frozen=True)
class Violation:
    subject: NormalSubject
    reason: str
    evidence: tuple[Evidence, ...]
    vouched_for: str | None


@dataclass(frozen=True)
class Classified:
    subject: NormalSubject
    class_: str


@dataclass(frozen=True)
class Approved:
    quarantine: Citation
    basis: Citation
    outcome: Outcome
    note: str


@dataclass(frozen=True)
class Accepted:
    quarantine: Citation
    basis: Citation
    moderator: Moderator


@dataclass(frozen=True)
class Rejected:
    quarantine: Citation
    moderator: Moderator


@dataclass(frozen=True)
class ReleaseAttempted:
    quarantine: Citation
    outcome: Outcome


@dataclass(frozen=True)
class Released:
    quarantine: Citation
    outcome: Outcome
    grounds: tuple[U64, ...]
    not_before: Time | None


@dataclass(frozen=True)
class Superseded:
    old: NormalSubject
    new: NormalSubject
    seen: U64
    remedies: tuple[Citation, ...]
    note: str


@dataclass(frozen=True)
class Refused:
    delivery: Delivery | None
    refusals: tuple[Refusal, ...]
    unlisted: U64


@dataclass(frozen=True)
class Noted:
    topic: str
    content: Hash


@dataclass(frozen=True)
class Upgraded:
    pass


@dataclass(frozen=True)
class ExceptionApproved:
    quarantine: Citation
    basis: Citation
    terms: Terms
    note: str


@dataclass(frozen=True)
class ExceptionAttempted:
    quarantine: Citation
    terms: Terms


@dataclass(frozen=True)
class Excepted:
    quarantine: Citation
    terms: Terms
    grounds: tuple[U64, ...]
    not_before: Time | None


@dataclass(frozen=True)
class ExceptionEnded:
    quarantine: Citation
    exception: Citation
    reason: str


@dataclass(frozen=True)
class Corrected:
    proposal: Hash
    correction: corrections.Correction


Body = (
    Founded
    | Proposed
    | ProposalApproved
    | Enacted
    | Issued
    | Widened
    | Extended
    | EvidenceAdded
    | Violation
    | Classified
    | Approved
    | Accepted
    | Rejected
    | ReleaseAttempted
    | Released
    | Superseded
    | Refused
    | Noted
    | Upgraded
    | ExceptionApproved
    | ExceptionAttempted
    | Excepted
    | ExceptionEnded
    | Corrected
)

Amending = Proposed | ProposalApproved | Enacted | Corrected
AboutException = ExceptionApproved | ExceptionAttempted | Excepted | ExceptionEnded
AboutQuarantine = (
    Widened
    | Extended
    | EvidenceAdded
    | Approved
    | Accepted
    | Rejected
    | ReleaseAttempted
    | Released
    | AboutException
)
