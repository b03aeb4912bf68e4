"""Section 17: what a statement can carry beside its body, in the order of the fields and variants."""

from dataclasses import dataclass

from . import policy, settings
from .codec import Hash


@dataclass(frozen=True)
class Node:
    pass


@dataclass(frozen=True)
class Token:
    value: str


@dataclass(frozen=True)
class Hidden:
    value: Hash


@dataclass(frozen=True)
class Beside:
    actor: Hash | None
    place: Hash | None


@dataclass(frozen=True)
class Procedure:
    value: tuple[policy.Procedure, ...]


@dataclass(frozen=True)
class Refusals:
    deliverer: Node | Token | Hidden
    beside: tuple[Beside, ...]

    @property
    def cited_content(self) -> set[bytes]:
        digests = {digest for each in self.beside for digest in (each.actor, each.place) if digest}
        return digests | {self.deliverer.value} if isinstance(self.deliverer, Hidden) else digests


@dataclass(frozen=True)
class Salts:
    value: tuple[Hash, ...]


@dataclass(frozen=True)
class Settings:
    value: settings.Settings


Annex = Procedure | Refusals | Salts | Settings
