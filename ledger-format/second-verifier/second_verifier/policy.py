"""Section 6: the types of a policy, in the order of their fields and variants."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass

from .codec import U16, U32, U64, Hash, PublicKey, encode
from .crypto import keyed_hash


@dataclass(frozen=True)
class Authority:
    keys: frozenset[PublicKey]
    roles: frozenset[str]
    member: str | None


@dataclass(frozen=True)
class Witness:
    name: str
    key: PublicKey
    url: str | None


@dataclass(frozen=True)
class Witnesses:
    threshold: U32
    list: tuple[Witness, ...]


@dataclass(frozen=True)
class Quorum:
    role: str
    threshold: U32
    members: U32


@dataclass(frozen=True)
class Quiet:
    period_ms: U64


@dataclass(frozen=True)
class Remediation:
    role: str
    antecedent: str | None


@dataclass(frozen=True)
class Review:
    threshold: U32


@dataclass(frozen=True)
class All:
    value: tuple[str, ...]


@dataclass(frozen=True)
class Any:
    value: tuple[str, ...]


Procedure = Quorum | Quiet | Remediation | Review | All | Any


@dataclass(frozen=True)
class Template:
    procedure: Procedure
    evidence: frozenset[str]

    @property
    def parts(self) -> tuple[str, ...]:
        return self.procedure.value if isinstance(self.procedure, All | Any) else ()

    @property
    def references(self) -> tuple[str, ...]:
        if isinstance(self.procedure, Remediation) and self.procedure.antecedent is not None:
            return (self.procedure.antecedent,)
        return self.parts


@dataclass(frozen=True)
class Freshness:
    default_ms: U64
    action_ms: dict[str, U64]


@dataclass(frozen=True)
class Amendment:
    threshold: U32
    delay_ms: U64


class Counting(enum.Enum):
    REFUSALS = 0
    VIOLATIONS = 1


class Per(enum.Enum):
    ACTOR = 0
    ARTIFACT = 1


@dataclass(frozen=True)
class FeedbackRule:
    count: Counting
    per: Per
    threshold: U32
    window_ms: U64
    release: str


@dataclass(frozen=True)
class Policy:
    rules: U16
    origin: str
    authorities: dict[str, Authority]
    nodes: frozenset[PublicKey]
    witnesses: Witnesses
    actions: frozenset[str]
    consumers: frozenset[str]
    evidence: dict[str, frozenset[str]]
    templates: dict[str, Template]
    freshness: Freshness
    amendment: Amendment
    feedback: tuple[FeedbackRule, ...]

    def holder(self, key: bytes) -> str | None:
        return next((name for name, authority in self.authorities.items() if key in authority.keys), None)

    def template_hash(self, name: str) -> bytes:
        template = self.templates[name]
        references = [self.template_hash(reference) for reference in template.references]
        return keyed_hash("template", encode(name) + encode(template) + encode(references, tuple[Hash, ...]))

    def with_parts(self, name: str) -> Iterator[Template]:
        yield self.templates[name]
        for part in self.templates[name].parts:
            yield from self.with_parts(part)

    def demands(self, name: str) -> set[str]:
        return {kind for template in self.with_parts(name) for kind in template.evidence}

    def asks(self, name: str, kind: type[Quorum | Remediation]) -> set[str]:
        return {each.procedure.role for each in self.with_parts(name) if isinstance(each.procedure, kind)}
