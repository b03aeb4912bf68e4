"""Sections 5 and 17: what a release attempt found missing."""

from dataclasses import dataclass

from .codec import U32, Time


@dataclass(frozen=True)
class Approvals:
    role: str
    have: U32
    need: U32


@dataclass(frozen=True)
class Members:
    role: str
    have: U32
    need: U32


@dataclass(frozen=True)
class Quiet:
    until: Time


@dataclass(frozen=True)
class Extension:
    until: Time


@dataclass(frozen=True)
class Supersession:
    subjects: U32


@dataclass(frozen=True)
class CleanReplacement:
    subjects: U32


@dataclass(frozen=True)
class Verification:
    role: str
    subjects: U32


@dataclass(frozen=True)
class Review:
    have: U32
    need: U32


@dataclass(frozen=True)
class Rejected:
    pass


@dataclass(frozen=True)
class Lift:
    pass


@dataclass(frozen=True)
class Replacement:
    pass


Need = (
    Approvals
    | Members
    | Quiet
    | Extension
    | Supersession
    | CleanReplacement
    | Verification
    | Review
    | Rejected
    | Lift
    | Replacement
)


@dataclass(frozen=True)
class Missing:
    template: str
    alternative: bool
    need: Need


@dataclass(frozen=True)
class Finding:
    clock: Time
    missing: tuple[Missing, ...]
