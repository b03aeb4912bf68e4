"""Section 11, "Procedures": what a release lacks, or the entries that it owes."""

from dataclasses import dataclass, replace

from . import bodies, findings
from .codec import later
from .policy import All, Any, Quiet, Quorum, Remediation, Review
from .state import Quarantine, Signed, State
from .subjects import Form, Subject
from .values import Antecedent, Lift, Outcome


@dataclass(frozen=True)
class Verdict:
    """It is met when nothing is missing; only then do the other fields count."""

    missing: tuple[findings.Missing, ...] = ()
    grounds: frozenset[int] = frozenset()
    not_before: int | None = None
    antecedents: tuple[bodies.Issued, ...] = ()


def reaches(state: State, named: Subject, old: Subject) -> bool:
    if named.form == Form.RANGE:
        return False  # One replaced version must not lift the others.
    if named.form in (Form.ACTION, Form.ACTOR):
        return old.is_artifact or named == old
    return not named.keys.isdisjoint(state.bearing_keys(old))


class Attempt:
    def __init__(self, state: State, quarantine: Quarantine, outcome: Outcome, clock: int) -> None:
        self.state, self.quarantine, self.outcome, self.clock = state, quarantine, outcome, clock
        self.source, self.template_name = state.templates[quarantine.template]

    def verdict(self) -> Verdict:
        name, end = self.template_name, self.quarantine.extension
        if self.quarantine.rejected:
            return _lacking(name, findings.Rejected())
        verdicts = [self._evaluate(name)]
        if end is not None:
            over = self.clock >= end
            verdicts.append(Verdict(not_before=end) if over else _lacking(name, findings.Extension(end)))
        return _all_of(verdicts)

    def _evaluate(self, name: str) -> Verdict:
        match procedure := self.source.templates[name].procedure:
            case All():
                return _all_of([self._evaluate(part) for part in procedure.value])
            case Any():
                return _any_of([self._evaluate(part) for part in procedure.value])
            case Quorum():
                return self._quorum(name, procedure)
            case Quiet():
                end = later(self.quarantine.quiet_start, procedure.period_ms)
                if self.clock < end:
                    return _lacking(name, findings.Quiet(end))
                return Verdict(grounds=frozenset({self.quarantine.disturbance}), not_before=end)
            case Review():
                accepted = self.quarantine.acceptances if self.outcome == Lift() else {}
                if len(accepted) < procedure.threshold:
                    return _lacking(name, findings.Review(len(accepted), procedure.threshold))
                return Verdict(grounds=frozenset(accepted.values()))
            case Remediation():
                return self._remediation(name, procedure)

    def _quorum(self, name: str, quorum: Quorum) -> Verdict:
        approvers: dict[str, int] = {}
        for signed, outcome in self.quarantine.approvals:
            if outcome == self.outcome and (backer := self.state.backer(signed, quorum.role)):
                approvers.setdefault(backer, signed.index)
        members = {self.state.policy.authorities[approver].member for approver in approvers} - {None}
        needs: list[findings.Need] = []
        if len(approvers) < quorum.threshold:
            needs.append(findings.Approvals(quorum.role, len(approvers), quorum.threshold))
        if len(members) < quorum.members:
            needs.append(findings.Members(quorum.role, len(members), quorum.members))
        return _lacking(name, *needs) if needs else Verdict(grounds=frozenset(approvers.values()))

    def _remediation(self, name: str, remediation: Remediation) -> Verdict:
        role, supersessions = remediation.role, self.quarantine.supersessions
        graded = [(body.old, self._grade(signed, body, role)) for signed, body in supersessions]
        best = [
            max((grade for old, grade in graded if reaches(self.state, subject, old)), default=(0, ()))
            for subject in self.quarantine.subjects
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

    def _grade(self, signed: Signed, body: bodies.Superseded, role: str) -> tuple[int, tuple[int, ...]]:
        """The grade, then the grounds. The supersession's index leads those, so the latest sorts highest."""
        state, quarantine = self.state, self.quarantine
        latest = max(state.latest_supersessions[key][0] for key in body.old.keys)
        issuer = state.backer(signed, "issuer")
        if latest != signed.index or issuer is None or body.seen <= quarantine.disturbance:
            return 0, ()
        others = (
            each for each in state.quarantines_with(state.bearing_keys(body.new)) if each is not quarantine
        )
        if body.new.keys & quarantine.keys or any(other.scopes_in_force(self.clock) for other in others):
            return 1, ()
        for evidence, seen in quarantine.remediations:
            if seen > signed.index and state.backer(evidence, role) not in (None, issuer):
                return 3, (signed.index, evidence.index)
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
