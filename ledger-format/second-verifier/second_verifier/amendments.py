"""Sections 11 and 17: the conditions for proposing, approving and enacting a change."""

from typing import assert_never

from . import bodies, corrections
from .codec import FORMAT_2, later
from .conditions import Conditions
from .failure import Invalid, require
from .names import is_word
from .policy import Policy
from .settings import Settings
from .snapshots import lineage_state
from .state import Proposal
from .subjects import Subject
from .validity import check_mandated_keys, check_policy, check_settings
from .values import Citation, ProcedureChange


class Amendments(Conditions):
    def check(self, body: bodies.Amending) -> None:
        self._needs("governor")
        match body:
            case bodies.Proposed():
                self._proposed(body)
            case bodies.ProposalApproved():
                self._approved(self._open_proposal(body.proposal))
            case bodies.Enacted():
                self._enacted(body)
            case bodies.Corrected():
                repeats = self._ripe_change(body.proposal) == bodies.Correction(body.correction)
                require(repeats, "enactment-differs", "it is not what was proposed")
                self._correction(body.correction)
            case _:
                assert_never(body)

    def _proposed(self, body: bodies.Proposed) -> None:
        require(body.amends == self.state.enactments[-1].id, "proposal-outdated", "it amends another policy")
        match change := body.change:
            case bodies.Policy():
                check_mandated_keys(change.value, self.policy, self.state.settings)
                self._new_term(change.value, self.state.settings)
            case bodies.PolicyWithSettings():
                check_settings(change.policy, change.settings)
                self._new_term(change.policy, change.settings)
            case bodies.Procedure():
                self._procedure_change(change.value)
            case bodies.Correction():
                self._correction(change.value)
            case bodies.Format():
                is_later = change.version > FORMAT_2
                require(is_later, "later-format", "the format that it proposes is not a later one")
            case _:
                assert_never(change)

    def _new_term(self, policy: Policy, settings: Settings) -> None:
        check_policy(policy, settings)
        require(policy.origin == self.policy.origin, "origin-fixed", "it changes the origin")
        differs = (policy, settings) != (self.policy, self.state.settings)
        require(differs, "no-change", "it proposes the policy in force")

    def _procedure_change(self, change: ProcedureChange) -> None:
        quarantine = self._standing(change.quarantine)
        require(not quarantine.rejection, "rejection-final", "its quarantine is rejected")
        self._template_in_force(change.template, for_intake=quarantine.submitter is not None)
        differs = change.template != quarantine.template or quarantine.own_procedure
        require(differs, "no-change", "its quarantine has that template")

    def _open_proposal(self, digest: bytes) -> Proposal:
        require(digest in self.state.proposals, "proposal-outdated", "its proposal is not open")
        return self.state.proposals[digest]

    def _approved(self, proposal: Proposal) -> None:
        statement = self.entry.statement
        again = self.state.in_format_2 and self.policy.holder(statement.author) in proposal.approvals
        require(not again, "already-approved", "its author has already approved the proposal")
        match proposal.change:
            case bodies.Correction(corrections.Snapshot() as snapshot) | bodies.Correction(
                corrections.ListingSnapshot(snapshot=snapshot)
            ):
                require(
                    snapshot.time <= statement.time, "snapshot", "it approves a snapshot of a time to come"
                )

    def _ripe_change(self, digest: bytes) -> bodies.Change:
        proposal, amendment = self._open_proposal(digest), self.policy.amendment
        starts = sorted(proposal.approvals.values())
        require(len(starts) >= amendment.threshold, "amendment-quorum", "too few governors approved it")
        due = later(max(proposal.start, starts[amendment.threshold - 1]), amendment.delay_ms)
        require(self.entry.time >= due, "amendment-delay", "the amendment's delay is not over")
        return proposal.change

    def _enacted(self, body: bodies.Enacted) -> None:
        change = self._ripe_change(body.proposal)
        proposed = change.value if isinstance(change, bodies.Procedure) else None
        repeats = body.procedure == proposed and not isinstance(change, bodies.Correction)
        require(repeats, "enactment-differs", "it is not what was proposed")
        if proposed:
            self._procedure_change(proposed)
        require(not isinstance(change, bodies.Format), "later-format", "only a later format can enact itself")

    def _correction(self, correction: corrections.Correction) -> None:
        match correction:
            case corrections.EndExtension():
                quarantine = self._standing(correction.quarantine)
                self._seen(correction.seen)
                is_seen = quarantine.extension is not None and quarantine.extended_at < correction.seen
                require(is_seen, "no-change", "its quarantine has no extension that its proposer saw")
            case corrections.EndLingering():
                lingering, number = self.state.cited(correction.quarantine).lingering, correction.scopes
                lingers = 1 <= number <= len(lingering) and lingering[number - 1].until() > 0
                require(lingers, "no-change", "its quarantine has no such lingering scope, or that was ended")
            case corrections.Declassify():
                subject, name = correction.subject, correction.class_
                require(subject.is_artifact, "artifact-only", "only an artifact has a class")
                require(is_word(name), "name", "its class is not a normal word")
                has_it = any(name in self.state.records.classes(key) for key in subject.keys)
                require(has_it, "no-change", "its subject does not have that class")
            case corrections.AnnulSupersession():
                self._annul_supersession(correction.supersession)
            case corrections.AnnulPair():
                self._annul_pair(correction.file)
            case corrections.Sweep():
                self._seen(correction.seen)
                in_order = correction.first <= correction.last < correction.seen
                require(in_order, "sweep", "it sweeps no entry, or one that its proposer had not seen")
                self._template_in_force(correction.template, for_intake=False)
            case corrections.Snapshot():
                self._snapshot(correction.key, correction)
            case corrections.ListingSnapshot():
                self._snapshot(correction.key, correction.snapshot)
            case _:
                assert_never(correction)

    def _annul_supersession(self, citation: Citation) -> None:
        annulled = self.state.records.supersession(citation)
        if annulled is None:
            raise Invalid("no-change", "it cites no supersession, or one that is already annulled")
        for key in sorted(annulled.old.keys):
            *earlier, (latest, _) = self.state.records.replacements(key)
            if earlier and latest == citation.index:
                self._no_cycle(annulled.old, earlier[-1][1])

    def _annul_pair(self, file: Subject) -> None:
        named = any(file in each.subjects for each in self.state.quarantines_with(file.keys))
        require(named, "no-change", "no quarantine names its pair of digests")
        require(not self.state.records.is_annulled_pair(file), "no-change", "its pair is already annulled")

    def _snapshot(self, key: bytes | None, snapshot: corrections.Snapshot) -> None:
        if key is None:
            raise Invalid("snapshot", "its subject is a file, or has no such listing")
        is_past = 1 <= snapshot.size <= self.entry.index and snapshot.time <= self.entry.statement.time
        require(is_past, "snapshot", "its snapshot has an impossible size or time")
        actual = lineage_state(self.state, key, snapshot.size, snapshot.time)
        require(snapshot.state == actual.hash, "snapshot", "its snapshot is not the state of that lineage")
