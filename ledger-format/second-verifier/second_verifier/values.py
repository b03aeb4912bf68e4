"""Sections 5 and 17: the values that bodies are made of, in the order of their fields and variants."""

from dataclasses import dataclass
from functools import cached_property

from .codec import U32, U64, Hash, Time
from .subjects import NormalSubject, text_key


@dataclass(frozen=True)
class Citation:
    index: U64
    digest: Hash


@dataclass(frozen=True)
class ProcedureChange:
    quarantine: Citation
    template: Hash


@dataclass(frozen=True)
class Everything:
    pass


@dataclass(frozen=True)
class Only:
    actions: frozenset[str]
    consumers: frozenset[str]


Scope = Everything | Only


def union(one: Scope, other: Scope) -> Scope:
    if isinstance(one, Only) and isinstance(other, Only):
        return Only(one.actions | other.actions, one.consumers | other.consumers)
    return Everything()


def covers(wide: Scope, narrow: Scope) -> bool:
    return union(wide, narrow) == wide


@dataclass(frozen=True)
class Lift:
    pass


@dataclass(frozen=True)
class Narrow:
    value: Scope


Outcome = Lift | Narrow


@dataclass(frozen=True)
class Terms:
    subjects: frozenset[NormalSubject]
    actors: frozenset[str]
    actions: frozenset[str]
    until: Time | None

    @cached_property
    def subject_keys(self) -> frozenset[bytes]:
        return frozenset(key for subject in self.subjects for key in subject.keys)

    @cached_property
    def keys(self) -> frozenset[bytes]:
        return self.subject_keys | {text_key(f"actor:{actor}") for actor in self.actors}


@dataclass(frozen=True)
class Attachment:
    name: str
    digest: Hash


@dataclass(frozen=True)
class Evidence:
    kind: str
    note: str
    fields: dict[str, str]
    file: Attachment | None


@dataclass(frozen=True)
class Counted:
    index: U64
    position: U32


@dataclass(frozen=True)
class Authority:
    pass


@dataclass(frozen=True)
class Intake:
    submitter: str


@dataclass(frozen=True)
class Feedback:
    rule: U32
    counted: tuple[Counted, ...]


@dataclass(frozen=True)
class Antecedent:
    of: Citation


Origin = Authority | Intake | Feedback | Antecedent


@dataclass(frozen=True)
class Moderator:
    name: str
    claimed: str | None
    note: str


@dataclass(frozen=True)
class Delivery:
    source: Hash
    sequence: U64


@dataclass(frozen=True)
class Request:
    subjects: tuple[NormalSubject, ...]
    action: str
    actor: str | None
    consumer: str | None
    classes: frozenset[str]


@dataclass(frozen=True)
class Quarantined:
    value: tuple[U64, ...]


@dataclass(frozen=True)
class StaleHead:
    pass


@dataclass(frozen=True)
class Refusal:
    time: Time
    size: U64
    request: Request
    cause: Quarantined | StaleHead
    count: U32
