"""Section 17, "Settings": what a term holds beside its policy, in the order of the fields."""

from dataclasses import dataclass, field

from .codec import U64
from .long_keys import LongKey


@dataclass(frozen=True)
class Mandate:
    subjects: frozenset[str] | None
    templates: frozenset[str] | None
    extend: bool
    classify: bool
    supersede: bool
    procedure: bool


@dataclass(frozen=True)
class Settings:
    keys: frozenset[LongKey] = frozenset()
    mandates: dict[str, Mandate] = field(default_factory=dict)
    known_ms: U64 | None = None
    hides_actors: bool = False
