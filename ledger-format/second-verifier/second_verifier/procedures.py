"""Sections 11 and 17: what a release or an exception lacks, or the entries that it owes."""

from dataclasses import dataclass, replace

from . import bodies, findings
from .codec import later
from .entries import Entry
from .names import NAME_BYTES_MAX, fold
from .policy import All, Any, Procedure, Quiet, Quorum, Remediation, Review
from .quarantines import Quarantine
from .state import State
from .subjects import Form, Subject, text_key
from .values import Antecedent, Lift, Outcome, Terms

OWN_PROCEDURE = "its own procedure"
Grade = tuple[
    int, tuple[int, ...]
]  # The supersession's index leads its grounds, so the latest sorts highest.


@dataclass(frozen=True)
class Verdict:
    """It is met when nothing is missing; only then do the other fields count."""

    missing: tuple[findings.Missing, ...] = ()
    grounds: frozenset[int] = frozenset()
    not_before: int | None = None
    antecedents: tuple[bodies.Issued, ...] = ()


def reaches(state: State, named: Subject, old: Subject) -> bool:
    if named.form in (Form.ACTION, Form.ACTOR):
        return old.is_artifact or named == old
    return not named.keys.isdisjoint(state.records.bearing_keys(old))


class Attempt:
    def __init__(self, state: State, quarantine: Quarantine, aim: Outcome | Terms, clock: int) -> None:
        self.state, self.quarantine, self.aim, self.clock = state, quarantine, aim, clock
        self.source, self.template_name = state.templates[quarantine.template]

    def verdict(self) -> Verdict:
        name, end = self.template_name, self.quarantine.extension
        if self.quarantine.rejection:
            return _lacking(name, findings.Rejected())
        verdicts = [self._template(name)]
        verdicts += [self._evaluate(OWN_PROCEDURE, part) for part in self.quarantine.own_procedure]
        if end is not None:
            over = self.clock >= end
            verdicts.append(Verdict(not_before=end) if over else _lacking(name, findings.Extension(end)))
        return _all_of(verdicts)

    def _template(self, name: str) -> Verdict:
        return self._evaluate(name, self.source.templates[name].procedure)

    def _evaluate(self, name: str, procedure: Procedure) -> Verdict:
        match procedure:
            case All():
                return _all_of([self._template(part) for part in procedure.value])
            case Any():
                return _any_of([self._template(part) for part in procedure.value])
            case Quorum():
                return self._quorum(name, procedure)
            case Quiet():
                end = later(self.quarantine.quiet_start, procedure.period_ms)
                if self.clock < end:
                    return _lacking(name, findings.Quiet(end))
                return Verdict(grounds=frozenset({self.quarantine.disturbance.index}), not_before=end)
            case Review():
                return self._review(name, procedure)
            case Remediation():
                return self._remediation(name, procedure)

    def _review(self, name: str, review: Review) -> Verdict:
        if isinstance(self.aim, Terms):
            return _lacking(name, findings.Lift())
        accepted: dict[str, int] = {}
        for entry in self.quarantine.approvals:
            if isinstance(body := entry.statement.body, bodies.Accepted) and self.aim == Lift():
                accepted.setdefault(body.moderator.name, entry.index)
        if len(accepted) < review.threshold:
            return _lacking(name, findings.Review(len(accepted), review.threshold))
        return Verdict(grounds=frozenset(accepted.values()))

    def _backer(self, entry: Entry, role: str) -> str | None:
        """In format 2, an authority has no say in a quarantine of itself."""
        name = self.state.backer(entry, role)
        is_party = name and text_key(f"actor:{fold(name, NAME_BYTES_MAX)}") in self.quarantine.keys
        return None if is_party and self.state.in_format_2 else name

    def _quorum(self, name: str, quorum: Quorum) -> Verdict:
        approvers: dict[str, int] = {}
        for entry in self.quarantine.approvals:
            if _aim_of(entry) == self.aim and (backer := self._backer(entry, quorum.role)):
                approvers.setdefault(backer, entry.index)
        members = {self.state.policy.authorities[approver].member for approver in approvers} - {None}
        needs: list[findings.Need] = []
        if len(approvers) < quorum.threshold:
            needs.append(findings.Approvals(quorum.role, len(approvers), quorum.threshold))
        if len(members) < quorum.members:
            needs.append(findings.Members(quorum.role, len(members), quorum.members))
        return _lacking(name, *needs) if needs else Verdict(grounds=frozenset(approvers.values()))

    def _remediation(self, name: str, remediation: Remediation) -> Verdict:
        role, quarantine = remediation.role, self.quarantine
        graded = [(body, self._grade(entry, body, role)) for entry, body in quarantine.supersessions]
        if isinstance(self.aim, Terms):
            if not self.aim.subjects:
                return _lacking(name, findings.Replacement())
            best = [_best_as_replacement(subject, graded) for subject in self.aim.subjects]
        elif self.state.in_format_2 and any(subject.is_open_ended for subject in quarantine.subjects):
            return _lacking(name, findings.Replacement())
        else:
            best = [
                max((grade for body, grade in graded if reaches(self.state, each, body.old)), default=(0, ()))
                for each in quarantine.subjects
            ]
        grades = [grade for grade, _ in best]
        needs: list[findings.Need] = []
        if 0 in grades:
            needs.append(findings.Supersession(grades.count(0)))
        if 1 in grades:
            needs.append(findings.CleanReplacement(grades.count(1)))
        if unverified := len(grades) - grades.count(3):
            return _lacking(name, *needs, findings.Verification(role, unverified))
        grounds = frozenset(index for _, indexes in best for index in indexes)
        if remediation.antecedent is None:
            return Verdict(grounds=grounds)
        return Verdict(grounds=grounds, antecedents=self._hold_originals(remediation.antecedent))

    def _grade(self, entry: Entry, body: bodies.Superseded, role: str) -> Grade:
        state, quarantine = self.state, self.quarantine
        latest = max(each[0] for each in map(state.records.latest_replacement, body.old.keys) if each)
        issuer = self._backer(entry, "issuer")
        if latest != entry.index or issuer is None or body.seen <= quarantine.disturbance.index:
            return 0, ()
        bearing = state.quarantines_with(state.records.bearing_keys(body.new))
        others = (each for each in bearing if each.citation != quarantine.citation)
        if body.new.keys & quarantine.keys or any(other.scopes_in_force(self.clock) for other in others):
            return 1, ()
        # What an exception's grant or end has used up, and what was for an annulled replacement, does not count.
        after = max(entry.index, quarantine.basis.index) if isinstance(self.aim, Terms) else entry.index
        annulled = [each for key in body.old.keys for each in state.records.annulments(key)]
        for evidence, seen in quarantine.verifications:
            is_for_another = any(entry.index < start < seen <= end for start, end in annulled)
            if seen > after and not is_for_another and self._backer(evidence, role) not in (None, issuer):
                return 3, (entry.index, evidence.index)
        return 2, ()

    def _hold_originals(self, template: str) -> tuple[bodies.Issued, ...]:
        quarantine, citation = self.quarantine, self.quarantine.citation
        issuance = bodies.Issued(
            subjects=(),
            scope=quarantine.scope,
            policy=self.state.enactments[-1].id,
            template=self.source.template_hash(template),
            reason=f"superseded original of quarantine q{citation.index}-{citation.digest[:4].hex()}",
            evidence=(),
            origin=Antecedent(citation),
        )
        listed: set[bytes] = set()
        owed = []
        for _, supersession in quarantine.supersessions:
            for original in [*filter(supersession.old.overlaps, quarantine.subjects), supersession.old]:
                if not original.keys <= listed:
                    listed |= original.keys
                    owed.append(replace(issuance, subjects=(original,)))
        return tuple(owed)


def _aim_of(approval: Entry) -> Outcome | Terms | None:
    match body := approval.statement.body:
        case bodies.Approved():
            return body.outcome
        case bodies.ExceptionApproved():
            return body.terms
    return None


def _best_as_replacement(subject: Subject, graded: list[tuple[bodies.Superseded, Grade]]) -> Grade:
    best = max((grade for body, grade in graded if subject.keys <= body.new.keys), default=(0, ()))
    frees_an_original = any(subject.keys & body.old.covering_keys for body, _ in graded)
    return min(best, (1, ())) if frees_an_original else best


def _lacking(template: str, *needs: findings.Need) -> Verdict:
    return Verdict(tuple(findings.Missing(template, False, need) for need in needs))


def _all_of(verdicts: list[Verdict]) -> Verdict:
    return Verdict(
        missing=tuple(missing for each in verdicts for missing in each.missing),
        grounds=frozenset(index for each in verdicts for index in each.grounds),
        not_before=max((each.not_before for each in verdicts if each.not_before is not None), default=None),
        antecedents=tuple(body for each in verdicts for body in each.antecedents),
    )


def _any_of(verdicts: list[Verdict]) -> Verdict:
    for verdict in verdicts:
        if not verdict.missing:
            return verdict
    return Verdict(tuple(replace(missing, alternative=True) for missing in _all_of(verdicts).missing))
