"""Sections 7, 10 and 17: the state that replaying entries gives. Nothing here judges an entry."""

import bisect
import sys
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from . import bodies
from .codec import FORMAT_1, FORMAT_2, encode
from .crypto import ZERO, keyed_hash
from .entries import Entry
from .failure import Invalid
from .policy import Counting, FeedbackRule, Policy
from .subjects import POLICY_KEY, Subject, parse_subject, text_key
from .trees import LineageMap, LogTree
from .values import Citation, Feedback, Intake, Narrow, Outcome, Quarantined, Scope, union

PRESENT = sys.maxsize  # A size above every index.


@dataclass(frozen=True)
class Enactment:
    index: int
    id: bytes
    policy: Policy
    template_names: dict[bytes, str]


@dataclass
class Proposal:
    change: bodies.Policy | bodies.Procedure
    start: int
    approvals: dict[str | None, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Signed:
    """Where an entry is, and whose key signed it."""

    index: int
    author: bytes


@dataclass(frozen=True)
class Item:
    """Something that a feedback rule may count, against whichever of `subjects` suits the rule."""

    counting: Counting
    time: int
    weight: int
    subjects: tuple[Subject, ...]


@dataclass
class Quarantine:
    citation: Citation
    subjects: tuple[Subject, ...]
    template: bytes
    basis: Citation
    disturbance: int
    quiet_start: int
    scopes: list[tuple[int, Scope]]  # Each with the index that set it.
    submitter: str | None
    feedback_rule: FeedbackRule | None
    lifted_at: int | None = None
    extension: int | None = None
    rejected: bool = False
    lingering: list[tuple[int, Scope, int]] = field(default_factory=list)  # Index, scope, end.
    approvals: list[tuple[Signed, Outcome]] = field(default_factory=list)
    acceptances: dict[str, int] = field(default_factory=dict)
    supersessions: list[tuple[Signed, bodies.Superseded]] = field(default_factory=list)
    remediations: list[tuple[Signed, int]] = field(default_factory=list)  # Each with its `seen`.

    @property
    def keys(self) -> set[bytes]:
        return {key for subject in self.subjects for key in subject.keys}

    @property
    def scope(self) -> Scope:
        return self.scopes[-1][1]

    @property
    def standing(self) -> bool:
        return self.lifted_at is None

    def scopes_in_force(self, clock: int, size: int = PRESENT) -> list[Scope]:
        scopes = [scope for index, scope, end in self.lingering if index < size and end > clock]
        if self.lifted_at is None or self.lifted_at >= size:
            scopes += [scope for index, scope in self.scopes if index < size][-1:]
        return scopes

    def rebase(self, entry: Entry) -> None:
        self.basis, self.approvals, self.acceptances = entry.citation, [], {}


class State:
    def __init__(self) -> None:
        self.size, self.last_hash, self.last_time = 0, ZERO, 0
        self.format = FORMAT_1
        self.lineages, self.log = LineageMap(), LogTree()
        self.enactments: list[Enactment] = []
        self.templates: dict[bytes, tuple[Policy, str]] = {}
        self.proposals: dict[bytes, Proposal] = {}
        self.quarantines: dict[int, Quarantine] = {}
        self.latest_supersessions: dict[bytes, tuple[int, Subject]] = {}  # Its index, and `new`.
        self.items: dict[tuple[int, int], Item] = {}  # By index and position.
        self.digests: set[bytes] = set()
        self.sequences: dict[bytes, int] = {}
        self.owed: deque[bodies.Body] = deque()
        self._indexes_by_key: dict[bytes, list[int]] = {}
        self._class_keys: dict[bytes, dict[bytes, int]] = {}  # Each with the index that first recorded it.
        self._ranges: dict[
            str | None, dict[Subject, int]
        ] = {}  # By package, with the index that listed each.

    @property
    def policy(self) -> Policy:
        return self.enactments[-1].policy

    def enactments_since(self, size: int) -> list[Enactment]:
        """From the policy in force after `size` entries to the present one."""
        return self.enactments[bisect.bisect_left(self.enactments, size, key=lambda each: each.index) - 1 :]

    def backer(self, signed: Signed, role: str) -> str | None:
        name = self.policy.holder(signed.author)
        for enactment in self.enactments_since(signed.index):
            authority = enactment.policy.authorities.get(name or "")
            if not (authority and signed.author in authority.keys and role in authority.roles):
                return None
        return name

    def cited(self, citation: Citation) -> Quarantine:
        quarantine = self.quarantines.get(citation.index)
        if quarantine is None or quarantine.citation != citation:
            raise Invalid("unknown-quarantine", "it cites a quarantine that was never issued")
        return quarantine

    def quarantines_with(self, keys: Iterable[bytes]) -> list[Quarantine]:
        indexes = {index for key in keys for index in self._indexes_by_key.get(key, ())}
        return [self.quarantines[index] for index in sorted(indexes)]

    def bearing_keys(self, subject: Subject, size: int = PRESENT) -> frozenset[bytes]:
        recorded = (pair for key in subject.covering_keys for pair in self._class_keys.get(key, {}).items())
        classes = {class_key for class_key, index in recorded if index < size}
        return subject.covering_keys | classes | self._range_keys(subject, size)

    def _range_keys(self, subject: Subject, size: int = PRESENT) -> set[bytes]:
        """The keys of the ranges that contain `subject` and were listed at that size."""
        listed = (each for each, index in self._ranges.get(subject.package, {}).items() if index < size)
        return {key for each in listed if each.contains(subject) for key in each.keys}

    def apply(self, entry: Entry) -> None:
        """Takes in all that an entry does, which decides its state root."""
        event_hash = entry.event_hash
        for key in self._take_effect(entry):
            self.lineages.join(key, event_hash)

    def link(self, entry: Entry) -> None:
        self.size, self.last_hash, self.last_time = self.size + 1, entry.hash, entry.time
        self.log.append(entry.encoded)
        if not isinstance(entry.statement.body, bodies.Refused | bodies.Noted):
            self.digests.add(entry.statement.digest)

    def _take_effect(self, entry: Entry) -> set[bytes]:
        """Returns the keys whose lineages the entry joins."""
        match body := entry.statement.body:
            case bodies.Founded() | bodies.Proposed() | bodies.ProposalApproved() | bodies.Enacted():
                return {POLICY_KEY} | self._govern(entry, body)
            case bodies.Upgraded():
                self.format = FORMAT_2
                return {POLICY_KEY}
            case bodies.Issued():
                return self._issue(entry, body) | self._list(entry, body.subjects)
            case bodies.Violation():
                return self._disturb(entry, body.subject)
            case bodies.Classified():
                for key in body.subject.keys:
                    self._class_keys.setdefault(key, {}).setdefault(
                        text_key(f"class:{body.class_}"), entry.index
                    )
                return set(body.subject.keys) | self._list(entry, (body.subject,))
            case bodies.Superseded():
                self.latest_supersessions |= dict.fromkeys(body.old.keys, (entry.index, body.new))
                remedied = [self.cited(citation) for citation in body.remedies]
                for quarantine in remedied:
                    quarantine.supersessions.append((Signed(entry.index, entry.statement.author), body))
                return set(body.old.keys).union(*(quarantine.keys for quarantine in remedied))
            case bodies.Refused():
                self._count_refusals(entry, body)
                return set()
            case bodies.Noted():
                return set()
            case _:
                quarantine = self.cited(body.quarantine)
                _update(quarantine, entry, body)
                return quarantine.keys

    def _govern(self, entry: Entry, body: bodies.Body) -> set[bytes]:
        match body:
            case bodies.Founded():
                self._enact(entry.index, body.policy)
            case bodies.Proposed():
                self.proposals[entry.statement.digest] = Proposal(body.change, entry.start)
            case bodies.ProposalApproved():
                governor = self.policy.holder(entry.statement.author)
                self.proposals[body.proposal].approvals.setdefault(governor, entry.start)
            case bodies.Enacted():
                change = self.proposals.pop(body.proposal).change
                if isinstance(change, bodies.Procedure):
                    quarantine = self.cited(change.value.quarantine)
                    quarantine.template = change.value.template
                    quarantine.rebase(entry)
                    return quarantine.keys
                self._enact(entry.index, change.value)
        return set()

    def _enact(self, index: int, policy: Policy) -> None:
        previous = self.enactments[-1].id if self.enactments else ZERO
        names = {policy.template_hash(name): name for name in policy.templates}
        self.enactments.append(
            Enactment(index, keyed_hash("policy", previous + encode(policy)), policy, names)
        )
        self.templates |= {template: (policy, name) for template, name in names.items()}
        self.proposals.clear()

    def _issue(self, entry: Entry, body: bodies.Issued) -> set[bytes]:
        origin = body.origin
        quarantine = self.quarantines[entry.index] = Quarantine(
            citation=entry.citation,
            subjects=body.subjects,
            template=body.template,
            basis=entry.citation,
            disturbance=entry.index,
            quiet_start=entry.start,
            scopes=[(entry.index, body.scope)],
            submitter=origin.submitter if isinstance(origin, Intake) else None,
            feedback_rule=self.policy.feedback[origin.rule] if isinstance(origin, Feedback) else None,
        )
        for key in quarantine.keys:
            self._indexes_by_key.setdefault(key, []).append(entry.index)
        return quarantine.keys

    def _list(self, entry: Entry, subjects: tuple[Subject, ...]) -> set[bytes]:
        """Returns the keys of the listings that the entry joins."""
        if self.format == FORMAT_1:
            return set()
        for subject in subjects:
            if subject.range:
                self._ranges.setdefault(subject.package, {}).setdefault(subject, entry.index)
        return {key for subject in subjects if (key := subject.listing_key)}

    def _disturb(self, entry: Entry, subject: Subject) -> set[bytes]:
        self.items[entry.index, 0] = Item(Counting.VIOLATIONS, entry.time, 1, (subject,))
        keys = subject.covering_keys | self._range_keys(subject)
        affected = [each for each in self.quarantines_with(keys) if each.standing]
        for quarantine in affected:
            quarantine.disturbance = entry.index
            quarantine.quiet_start = max(quarantine.quiet_start, entry.start)
            quarantine.rebase(entry)
        return set(subject.keys).union(*(quarantine.keys for quarantine in affected))

    def _count_refusals(self, entry: Entry, body: bodies.Refused) -> None:
        if body.delivery:
            self.sequences[body.delivery.source] = body.delivery.sequence
        for position, refusal in enumerate(body.refusals):
            if isinstance(refusal.cause, Quarantined):
                request = refusal.request
                against = [subject for subject in request.subjects[:1] if subject.is_artifact]
                against += [parse_subject(f"actor:{request.actor}")] if request.actor else []
                item = Item(Counting.REFUSALS, entry.time, refusal.count, tuple(against))
                self.items[entry.index, position] = item


def _update(quarantine: Quarantine, entry: Entry, body: bodies.AboutQuarantine) -> None:
    signed = Signed(entry.index, entry.statement.author)
    match body:
        case bodies.Widened():
            quarantine.scopes.append((entry.index, union(quarantine.scope, body.added)))
            quarantine.rebase(entry)
        case bodies.Extended():
            quarantine.extension = body.until
        case bodies.EvidenceAdded() if body.evidence.kind == "remediation":
            quarantine.remediations.append((signed, body.seen))
        case bodies.Approved():
            quarantine.approvals.append((signed, body.outcome))
        case bodies.Accepted():
            quarantine.acceptances.setdefault(body.moderator.name, entry.index)
        case bodies.Rejected():
            quarantine.rejected = True
        case bodies.Released():
            if body.not_before is not None:
                quarantine.lingering.append((entry.index, quarantine.scope, body.not_before))
            if isinstance(body.outcome, Narrow):
                quarantine.scopes.append((entry.index, body.outcome.value))
                quarantine.rebase(entry)
            else:
                quarantine.lifted_at = entry.index
