"""Section 17, "Snapshots": the state of one lineage at an earlier size, in the order of its fields."""

from dataclasses import dataclass

from .codec import U16, U64, Bytes, Hash, Time, encode
from .crypto import keyed_hash
from .quarantines import Quarantine
from .state import State
from .subjects import NormalSubject, SideLineage
from .values import Citation, Scope, Terms


@dataclass(frozen=True)
class Lingering:
    scope: Scope
    until: Time


@dataclass(frozen=True)
class KeptException:
    granted: Citation
    terms: Terms
    not_before: Time | None
    scope: Scope


@dataclass(frozen=True)
class Kept:
    issuance: Bytes
    scope: Scope
    template: Hash
    amended_at: U64
    basis: Citation
    disturbed: Citation
    quiet_from: Time
    extended_until: Time | None
    extended_at: U64
    approvals: tuple[Bytes, ...]
    supersessions: tuple[Bytes, ...]
    verifications: tuple[Bytes, ...]
    rejected: Bytes | None
    lifted: Bytes | None
    lingering: tuple[Lingering, ...]
    exceptions: tuple[KeptException, ...]


@dataclass(frozen=True)
class Replacement:
    index: U64
    new: NormalSubject


@dataclass(frozen=True)
class Annulled:
    supersession: U64
    annulment: U64


@dataclass(frozen=True)
class LineageState:
    tag: U16
    key: Hash
    size: U64
    tip: Hash
    quarantines: tuple[Kept, ...]
    classes: frozenset[str]
    replacement: Replacement | None
    annulled_pairs: frozenset[NormalSubject]
    annulled: tuple[Annulled, ...]
    listed: tuple[NormalSubject, ...]
    excepting: frozenset[Citation]

    @property
    def hash(self) -> bytes:
        return keyed_hash("snapshot", encode(self))


def lineage_state(state: State, key: bytes, size: int, time: int) -> LineageState:
    issued = [each.at_size(size) for each in state.quarantines_with([key]) if each.citation.index < size]
    kept = [each for each in issued if each.scopes_in_force(time)]
    named = (subject for each in kept for subject in each.subjects if key in subject.keys)
    latest = state.records.latest_replacement(key, size)
    annulled = [each for each in state.records.annulments(key, size) if latest and each[0] > latest[0]]
    listed = sorted(state.records.listed(key, size), key=lambda each: min(each.keys))
    return LineageState(
        tag=0,
        key=key,
        size=size,
        tip=state.lineages.tip(key, size),
        quarantines=tuple(map(_kept, kept)),
        classes=state.records.classes(key, size),
        replacement=Replacement(*latest) if latest else None,
        annulled_pairs=frozenset(each for each in named if state.records.is_annulled_pair(each, size)),
        annulled=tuple(Annulled(*each) for each in annulled),
        listed=tuple(each for each in listed if _still_matters(state, min(each.keys), size, time)),
        excepting=frozenset(
            each.citation for each in state.excepting(key, size) if _frees(each.at_size(size), key)
        ),
    )


def _frees(quarantine: Quarantine, listing: bytes) -> bool:
    keys = (key for terms in quarantine.open_terms() for key in terms.keys)
    return listing in map(SideLineage.EXCEPTIONS.key, keys)


def _still_matters(state: State, key: bytes, size: int, time: int) -> bool:
    held = any(each.scopes_in_force(time, size) for each in state.quarantines_with([key]))
    return held or bool(state.records.classes(key, size))


def _kept(quarantine: Quarantine) -> Kept:
    return Kept(
        issuance=quarantine.issuance.event,
        scope=quarantine.scope,
        template=quarantine.template,
        amended_at=quarantine.amended_at,
        basis=quarantine.basis,
        disturbed=quarantine.disturbance,
        quiet_from=quarantine.quiet_start,
        extended_until=quarantine.extension,
        extended_at=quarantine.extended_at,
        approvals=tuple(entry.event for entry in quarantine.approvals),
        supersessions=tuple(entry.event for entry, _ in quarantine.supersessions),
        verifications=tuple(entry.event for entry, _ in quarantine.verifications),
        rejected=quarantine.rejection.event if quarantine.rejection else None,
        lifted=quarantine.lift.event if quarantine.lift else None,
        lingering=tuple(Lingering(each.scope, each.until()) for each in quarantine.lingering),
        exceptions=tuple(
            KeptException(each.citation, each.terms, each.not_before, each.scope)
            for each in quarantine.exceptions
            if each.stands()
        ),
    )
