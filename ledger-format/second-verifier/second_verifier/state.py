"""Sections 7, 10 and 17: the state that replaying entries gives. Nothing here judges an entry."""

import bisect
from array import array
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import assert_never

from . import annexes, bodies, corrections
from .codec import FORMAT_1, FORMAT_2, encode
from .crypto import ZERO, keyed_hash
from .entries import Entry
from .failure import Invalid
from .key_records import KeyRecords
from .policy import Counting, Policy
from .quarantines import Quarantine
from .settings import Settings
from .subjects import POLICY_KEY, Form, SideLineage, Subject, parse_subject
from .trees import LineageMap, LogTree
from .values import Citation, Feedback, Quarantined

CLASSES_MAX = 128


@dataclass(frozen=True)
class Enactment:
    index: int
    id: bytes
    policy: Policy
    settings: Settings
    template_names: dict[bytes, str]


@dataclass
class Proposal:
    change: bodies.Change
    start: int
    approvals: dict[str | None, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Item:
    """Something that a feedback rule may count, against whichever of `subjects` suits the rule."""

    counting: Counting
    time: int
    weight: int
    subjects: tuple[Subject, ...]
    # Only a refusal has these.
    cause: tuple[int, ...] = ()
    hidden_actor: bytes | None = None


class State:
    def __init__(self) -> None:
        self.size, self.last_hash, self.last_time = 0, ZERO, 0
        self.times = array("q")
        self.format = FORMAT_1
        self.lineages, self.log = LineageMap(), LogTree()
        self.enactments: list[Enactment] = []
        self.templates: dict[bytes, tuple[Policy, str]] = {}
        self.proposals: dict[bytes, Proposal] = {}
        self.quarantines: dict[int, Quarantine] = {}
        self.records = KeyRecords()
        self.items: dict[tuple[int, int], Item] = {}  # By index and position.
        self.digests: set[bytes] = set()
        self.sequences: dict[bytes, int] = {}
        self.owed: deque[bodies.Body] = deque()
        self._indexes_by_key: dict[bytes, list[int]] = {}
        self._excepting: dict[bytes, dict[int, int]] = {}  # Each quarantine is with the index that listed it.
        self._sweeps: list[tuple[Citation, corrections.Sweep]] = []

    @property
    def policy(self) -> Policy:
        return self.enactments[-1].policy

    @property
    def settings(self) -> Settings:
        return self.enactments[-1].settings

    @property
    def in_format_2(self) -> bool:
        return self.format == FORMAT_2

    def enactments_since(self, size: int) -> list[Enactment]:
        """From the policy in force after `size` entries to the present one."""
        return self.enactments[bisect.bisect_left(self.enactments, size, key=lambda each: each.index) - 1 :]

    def backer(self, entry: Entry, role: str) -> str | None:
        author = entry.statement.author
        name = self.policy.holder(author)
        for enactment in self.enactments_since(entry.index):
            authority = enactment.policy.authorities.get(name or "")
            if not (authority and author in authority.keys and role in authority.roles):
                return None
        return name

    def cited(self, citation: Citation) -> Quarantine:
        """The quarantine as the rules read it, which is after every sweep."""
        quarantine = self.quarantines.get(citation.index)
        if quarantine is None or quarantine.citation != citation:
            raise Invalid("unknown-quarantine", "it cites a quarantine that was never issued")
        return quarantine.swept(self._sweeps)

    def quarantines_with(self, keys: Iterable[bytes]) -> list[Quarantine]:
        """No sweep is applied to these."""
        indexes = {index for key in keys for index in self._indexes_by_key.get(key, ())}
        return [self.quarantines[index] for index in sorted(indexes)]

    def excepting(self, listing: bytes, size: int) -> list[Quarantine]:
        """The quarantines in a listing of exceptions that were standing at that size."""
        listed = (
            self.quarantines[each] for each, index in self._excepting.get(listing, {}).items() if index < size
        )
        return [each for each in listed if not each.is_lifted_before(size)]

    def classes_for(self, body: bodies.Body) -> tuple[bytes, ...]:
        """What the next entry's `classes` must be, if it has this body."""
        if not (self.in_format_2 and isinstance(body, bodies.Violation)):
            return ()
        ranked = []
        for key in self.records.class_keys(body.subject):
            if standing := [each for each in self.quarantines_with([key]) if each.standing]:
                ranked.append((standing[0].citation.index, key))
        return tuple(key for _, key in sorted(ranked)[:CLASSES_MAX])

    def apply(self, entry: Entry) -> None:
        """Takes in all that an entry does, which decides its state root."""
        event_hash = entry.event_hash
        for key in self._take_effect(entry):
            self.lineages.join(key, entry.index, event_hash)

    def link(self, entry: Entry) -> None:
        self.size, self.last_hash, self.last_time = self.size + 1, entry.hash, entry.time
        self.times.append(entry.time)
        self.log.append(entry.encoded)
        if not isinstance(entry.statement.body, bodies.Refused | bodies.Noted):
            self.digests.add(entry.statement.digest)

    def _take_effect(self, entry: Entry) -> set[bytes]:
        """Returns the keys whose lineages the entry joins, as the methods that it calls do."""
        match body := entry.statement.body:
            case bodies.Founded():
                return self._enact_policy(entry.index, body.policy, None)
            case bodies.Proposed():
                digest = entry.statement.digest
                self.proposals[digest] = Proposal(body.change, entry.start)
                amended = {SideLineage.AMENDMENTS.key(body.amends)} if self.in_format_2 else set()
                return {self._proposal_key(digest)} | amended
            case bodies.ProposalApproved():
                governor = self.policy.holder(entry.statement.author)
                self.proposals[body.proposal].approvals.setdefault(governor, entry.start)
                return {self._proposal_key(body.proposal)}
            case bodies.Enacted() | bodies.Corrected():
                change = self.proposals.pop(body.proposal).change
                return {self._proposal_key(body.proposal)} | self._enact(entry, change)
            case bodies.Upgraded():
                self.format = FORMAT_2
                if isinstance(annex := entry.statement.annex, annexes.Settings):
                    self.enactments[-1] = replace(self.enactments[-1], settings=annex.value)
                return {POLICY_KEY}
            case bodies.Issued():
                return self._issue(entry, body) | self._list(entry, body.subjects)
            case bodies.Violation():
                return self._violate(entry, body.subject)
            case bodies.Classified():
                self.records.classify(entry.index, body.subject, body.class_)
                return set(body.subject.keys) | self._list(entry, (body.subject,))
            case bodies.Superseded():
                self.records.supersede(entry.citation, body)
                return self._tell(entry, *body.remedies) | body.old.keys
            case bodies.Refused():
                self._count_refusals(entry, body)
                return set()
            case bodies.Noted():
                return set()
            case bodies.ExceptionApproved() | bodies.Excepted():
                listings = set(map(SideLineage.EXCEPTIONS.key, body.terms.keys))
                for listing in listings:
                    self._excepting.setdefault(listing, {}).setdefault(body.quarantine.index, entry.index)
                return self._tell(entry, body.quarantine) | listings
            case _:
                return self._tell(entry, body.quarantine)

    def _tell(self, entry: Entry, *citations: Citation) -> set[bytes]:
        quarantines = [self.quarantines[citation.index] for citation in citations]
        for quarantine in quarantines:
            quarantine.take(entry)
        return {key for quarantine in quarantines for key in quarantine.keys}

    def _proposal_key(self, digest: bytes) -> bytes:
        return SideLineage.STATEMENT.key(digest) if self.in_format_2 else POLICY_KEY

    def _enact(self, entry: Entry, change: bodies.Change) -> set[bytes]:
        match change:
            case bodies.Policy():
                return self._enact_policy(entry.index, change.value, None)
            case bodies.PolicyWithSettings():
                return self._enact_policy(entry.index, change.policy, change.settings)
            case bodies.Procedure():
                return self._tell(entry, change.value.quarantine)
            case bodies.Correction():
                return self._correct(entry, change.value)
            case bodies.Format():
                return set()  # The rules refuse this enactment.

    def _enact_policy(self, index: int, policy: Policy, settings: Settings | None) -> set[bytes]:
        previous, kept = (self.enactments[-1].id, self.settings) if self.enactments else (ZERO, Settings())
        policy_id = keyed_hash("policy", previous + encode(policy) + (encode(settings) if settings else b""))
        names = {policy.template_hash(name): name for name in policy.templates}
        self.enactments.append(Enactment(index, policy_id, policy, settings or kept, names))
        self.templates |= {template: (policy, name) for template, name in names.items()}
        self.proposals.clear()
        return {POLICY_KEY}

    def _correct(self, entry: Entry, correction: corrections.Correction) -> set[bytes]:
        match correction:
            case corrections.EndExtension() | corrections.EndLingering():
                return self._tell(entry, correction.quarantine)
            case corrections.Declassify():
                self.records.declassify(entry.index, correction.subject, correction.class_)
                return set(correction.subject.keys)
            case corrections.AnnulSupersession():
                annulled = self.records.annul_supersession(entry.index, correction.supersession)
                return self._tell(entry, *annulled.remedies) | annulled.old.keys
            case corrections.AnnulPair():
                self.records.annul_pair(entry.index, correction.file)
                return set(correction.file.keys)
            case corrections.Sweep():
                self._sweeps.append((entry.citation, correction))
                return {POLICY_KEY}
            case corrections.Snapshot() | corrections.ListingSnapshot():
                return {correction.key} if correction.key else set()
            case _:
                assert_never(correction)

    def _issue(self, entry: Entry, body: bodies.Issued) -> set[bytes]:
        rule = self.policy.feedback[body.origin.rule] if isinstance(body.origin, Feedback) else None
        quarantine = self.quarantines[entry.index] = Quarantine(entry, body, rule)
        for key in quarantine.keys:
            self._indexes_by_key.setdefault(key, []).append(entry.index)
        return set(quarantine.keys)

    def _list(self, entry: Entry, subjects: tuple[Subject, ...]) -> set[bytes]:
        if not self.in_format_2:
            return set()
        listings = set()
        for subject in subjects:
            if listing := subject.listing_key:
                self.records.add_to_listing(entry.index, listing, subject)
                listings.add(listing)
        return listings

    def _violate(self, entry: Entry, subject: Subject) -> set[bytes]:
        self.items[entry.index, 0] = Item(Counting.VIOLATIONS, entry.time, 1, (subject,))
        covering = subject.covering_keys
        keys = covering | self.records.range_keys(subject) | set(entry.classes)
        affected = {each for each in self.quarantines_with(keys) if each.standing}
        listings = map(SideLineage.EXCEPTIONS.key, covering)
        listed = {each for listing in listings for each in self.excepting(listing, entry.index)}
        freeing = {each for each in listed if any(terms.keys & covering for terms in each.open_terms())}
        joined = set(subject.keys)
        if self.in_format_2 and subject.form in (Form.CLASS, Form.ACTION, Form.ACTOR):
            joined = {
                SideLineage.STATEMENT.key(entry.statement.digest),
                *map(SideLineage.VIOLATIONS.key, joined),
            }
        for quarantine in affected | freeing:
            quarantine.take(entry, quarantine in affected)
            joined |= quarantine.keys
        return joined

    def _count_refusals(self, entry: Entry, body: bodies.Refused) -> None:
        if body.delivery:
            self.sequences[body.delivery.source] = body.delivery.sequence
        annex = entry.statement.annex
        beside = annex.beside if isinstance(annex, annexes.Refusals) else ()
        for position, refusal in enumerate(body.refusals):
            if isinstance(refusal.cause, Quarantined):
                request = refusal.request
                against = [subject for subject in request.subjects[:1] if subject.is_artifact]
                against += [parse_subject(f"actor:{request.actor}")] if request.actor else []
                self.items[entry.index, position] = Item(
                    Counting.REFUSALS,
                    entry.time,
                    refusal.count,
                    tuple(against),
                    cause=refusal.cause.value,
                    hidden_actor=beside[position].actor if beside else None,
                )
