"""Section 11: the conditions for each body."""

from collections import deque
from typing import assert_never

from . import bodies, values
from .codec import DAY_MS, FORMAT_1, encode, is_ascending, later
from .entries import STATEMENT_BYTES_BESIDE_BODY, STATEMENT_BYTES_MAX, Entry
from .failure import Invalid, require
from .names import is_actor, is_word, trim
from .policy import Quorum, Remediation, Review
from .procedures import Attempt, reaches
from .refusals import check_feedback, check_refused
from .state import Proposal, Quarantine, State
from .subjects import Form, Subject
from .validity import check_policy

TEXT_BYTES_MAX = 16_384
FORMAT_2_MARKER = "lazaret-format-2-draft-1"


class Rules:
    """Judges an entry that is not owed, by the state before it."""

    def __init__(self, state: State, entry: Entry) -> None:
        self.state, self.entry, self.policy = state, entry, state.policy
        self.by_node = entry.statement.author in state.policy.nodes

    def check(self) -> list[bodies.Body]:
        """Returns the bodies that the entry leaves owed."""
        match body := self.entry.statement.body:
            case bodies.Founded():
                raise Invalid("founding", "only entry 0 founds a ledger")
            case bodies.Released() | bodies.Issued(origin=values.Antecedent()):
                raise Invalid("underived", "no successful release attempt led to it")
            case bodies.Proposed():
                self._proposed(body)
            case bodies.ProposalApproved():
                self._open_proposal(body.proposal)
            case bodies.Enacted():
                self._enacted(body)
            case bodies.Issued():
                self._issued(body)
            case bodies.Widened():
                self._widened(body)
            case bodies.Extended():
                self._extended(body)
            case bodies.EvidenceAdded():
                self._evidence_added(body)
            case bodies.Violation():
                self._violation(body)
            case bodies.Classified():
                self._needs("issuer")
                require(body.subject.is_artifact, "artifact-only", "only an artifact has a class")
                require(is_word(body.class_), "name", "its class is not a normal word")
            case bodies.Approved():
                self._approved(body)
            case bodies.Accepted() | bodies.Rejected():
                self._moderated(body)
            case bodies.ReleaseAttempted():
                return self._attempted(body)
            case bodies.Superseded():
                self._superseded(body)
            case bodies.Refused():
                self._node_only()
                check_refused(self.state, body)
            case bodies.Noted():
                self._node_only()
                require(is_word(body.topic), "name", "its topic is not a normal word")
            case bodies.Upgraded():
                self._upgraded()
            case _:
                assert_never(body)
        return []

    def _roles(self) -> frozenset[str]:
        name = self.policy.holder(self.entry.statement.author)
        if name is None:
            raise Invalid("unknown-key", "its author's key is no authority's under the policy in force")
        return self.policy.authorities[name].roles

    def _needs(self, *roles: str) -> None:
        require(
            self._roles().intersection(roles), "role", f"its author has none of the roles {sorted(roles)!a}"
        )

    def _node_only(self) -> None:
        require(self.by_node, "node-only", "its author is not a node")

    def _standing(self, citation: values.Citation) -> Quarantine:
        quarantine = self.state.cited(citation)
        require(quarantine.standing, "already-lifted", "its quarantine is already lifted")
        return quarantine

    def _asked(self, quarantine: Quarantine, kind: type[Quorum | Remediation]) -> set[str]:
        source, name = self.state.templates[quarantine.template]
        return source.asks(name, kind)

    def _template_in_force(self, template: bytes, for_intake: bool) -> str:
        name = self.state.enactments[-1].template_names.get(template)
        if name is None:
            raise Invalid("unknown-template", "its template is not in the policy in force")
        is_review = isinstance(self.policy.templates[name].procedure, Review)
        require(for_intake or not is_review, "review-intake-only", "only intake is released by review")
        return name

    def _scope(self, scope: values.Scope) -> None:
        if isinstance(scope, values.Only):
            require(scope.actions or scope.consumers, "scope", "its scope forbids nothing")
            known = scope.actions <= self.policy.actions and scope.consumers <= self.policy.consumers
            require(known, "vocabulary", "its scope has a word that the policy lacks")

    def _evidence(self, *evidence: values.Evidence) -> None:
        for piece in evidence:
            require(piece.kind in self.policy.evidence, "evidence-kind", "its evidence is of an unknown kind")
            filled = all(trim(piece.fields.get(name, "")) for name in self.policy.evidence[piece.kind])
            require(filled, "evidence-fields", "its evidence lacks a required field")
            require(
                piece.fields or piece.file or trim(piece.note), "evidence-fields", "its evidence is empty"
            )
            _check_note(piece.note)

    def _seen(self, seen: int) -> None:
        require(seen <= self.entry.index, "seen", "its author claims to have seen later entries")

    def _proposed(self, body: bodies.Proposed) -> None:
        self._needs("governor")
        require(body.amends == self.state.enactments[-1].id, "proposal-outdated", "it amends another policy")
        if isinstance(body.change, bodies.Procedure):
            self._procedure_change(body.change.value)
        else:
            check_policy(body.change.value)
            require(body.change.value.origin == self.policy.origin, "origin-fixed", "it changes the origin")
            require(body.change.value != self.policy, "no-change", "it proposes the policy in force")

    def _procedure_change(self, change: values.ProcedureChange) -> None:
        quarantine = self._standing(change.quarantine)
        require(not quarantine.rejected, "rejection-final", "its quarantine is rejected")
        self._template_in_force(change.template, for_intake=quarantine.submitter is not None)
        require(change.template != quarantine.template, "no-change", "its quarantine has that template")

    def _open_proposal(self, digest: bytes) -> Proposal:
        self._needs("governor")
        require(digest in self.state.proposals, "proposal-outdated", "its proposal is not open")
        return self.state.proposals[digest]

    def _enacted(self, body: bodies.Enacted) -> None:
        proposal, amendment = self._open_proposal(body.proposal), self.policy.amendment
        starts = sorted(proposal.approvals.values())
        require(len(starts) >= amendment.threshold, "amendment-quorum", "too few governors approved it")
        due = later(max(proposal.start, starts[amendment.threshold - 1]), amendment.delay_ms)
        require(self.entry.time >= due, "amendment-delay", "the amendment's delay is not over")
        proposed = proposal.change.value if isinstance(proposal.change, bodies.Procedure) else None
        require(body.procedure == proposed, "enactment-differs", "it is not what was proposed")
        if proposed:
            self._procedure_change(proposed)

    def _upgraded(self) -> None:
        self._node_only()
        just_enacted = self.state.enactments[-1].index == self.entry.index - 1
        asked = just_enacted and FORMAT_2_MARKER in self.policy.evidence
        require(asked, "upgrade", "the entry before it did not enact a policy that asks for format 2")
        require(self.state.format == FORMAT_1, "upgrade", "the ledger is already in format 2")

    def _issued(self, body: bodies.Issued) -> None:
        match origin := body.origin:
            case values.Intake():
                self._node_only()
                require(is_actor(origin.submitter), "name", "its submitter is not a normal actor")
                held = body.scope == values.Everything() and all(each.is_intake for each in body.subjects)
                require(held, "intake-namespace", "intake holds only its own subjects, and from everything")
            case values.Feedback():
                self._node_only()
                check_feedback(self.state, self.entry.time, body, origin)
            case _:
                self._needs("issuer")
        require(1 <= len(body.subjects) <= 512, "size", "it has no subject, or over 512")
        actions = {each.text.removeprefix("action:") for each in body.subjects if each.form == Form.ACTION}
        require(actions <= self.policy.actions, "vocabulary", "it names an action that the policy lacks")
        self._scope(body.scope)
        _check_reason(body.reason)
        self._evidence(*body.evidence)
        cited = [each for each in self.state.enactments if each.id == body.policy]
        require(cited, "unknown-policy", "it cites a policy that was never in force")
        require(body.template in cited[0].template_names, "unknown-template", "its policy lacks its template")
        name = self._template_in_force(body.template, for_intake=isinstance(origin, values.Intake))
        given = {"declaration", *(piece.kind for piece in body.evidence)}
        require(self.policy.demands(name) <= given, "evidence-required", "its template demands more evidence")

    def _widened(self, body: bodies.Widened) -> None:
        self._needs("issuer")
        quarantine = self._standing(body.quarantine)
        self._scope(body.added)
        require(not values.covers(quarantine.scope, body.added), "not-wider", "it forbids nothing new")

    def _extended(self, body: bodies.Extended) -> None:
        self._needs("issuer")
        quarantine, signed_at = self._standing(body.quarantine), self.entry.statement.time
        latest = later(min(self.entry.time, signed_at), 366 * DAY_MS)
        require(body.until <= latest, "extension-too-long", "it extends by over 366 days")
        require(body.until > max(signed_at, quarantine.extension or 0), "not-longer", "it extends nothing")

    def _evidence_added(self, body: bodies.EvidenceAdded) -> None:
        if body.evidence.kind == "remediation":
            self._needs("verifier", *self._asked(self.state.cited(body.quarantine), Remediation))
        else:
            self._needs("issuer", "verifier", "reporter")
        self._seen(body.seen)
        self._evidence(body.evidence)

    def _violation(self, body: bodies.Violation) -> None:
        if body.vouched_for is None:
            self._needs("reporter")
        else:
            self._node_only()
            require(is_actor(body.vouched_for), "name", "its reporter is not a normal actor")
        _check_reason(body.reason)
        self._evidence(*body.evidence)

    def _outcome(self, quarantine: Quarantine, outcome: values.Outcome) -> None:
        if isinstance(outcome, values.Narrow):
            scope, kept = quarantine.scope, outcome.value
            require(
                kept != scope and values.covers(scope, kept), "not-narrower", "it does not narrow the scope"
            )
            require(kept != values.Only(frozenset(), frozenset()), "scope", "it keeps nothing forbidden")
            if scope == values.Everything():
                self._scope(kept)

    def _approved(self, body: bodies.Approved) -> None:
        quarantine = self._standing(body.quarantine)
        self._needs("approver", *self._asked(quarantine, Quorum))
        _check_basis(quarantine, body.basis)
        self._outcome(quarantine, body.outcome)
        _check_note(body.note)

    def _moderated(self, body: bodies.Accepted | bodies.Rejected) -> None:
        self._node_only()
        quarantine = self._standing(body.quarantine)
        require(quarantine.submitter is not None, "review-intake-only", "only intake is moderated")
        require(not quarantine.rejected, "rejection-final", "its quarantine is rejected")
        require(is_actor(body.moderator.name), "name", "its moderator is not a normal actor")
        require(body.moderator.name != quarantine.submitter, "own-submission", "its moderator submitted it")
        if isinstance(body, bodies.Accepted):
            _check_basis(quarantine, body.basis)
        _check_note(body.moderator.note)

    def _attempted(self, body: bodies.ReleaseAttempted) -> list[bodies.Body]:
        require(self.by_node or self._roles(), "role", "its author has no role")
        quarantine, finding = self._standing(body.quarantine), self.entry.finding
        self._outcome(quarantine, body.outcome)
        if finding is None:
            raise Invalid("finding", "a release attempt has no finding")
        require(finding.clock <= self.entry.time, "entry-time", "its finding is dated after it")
        verdict = Attempt(self.state, quarantine, body.outcome, finding.clock).verdict()
        lacks = ", ".join(ascii(each.need) for each in verdict.missing) or "nothing"
        require(
            finding.missing == verdict.missing, "finding", f"its finding is false: the release lacks {lacks}"
        )
        if verdict.missing:
            return []
        release = bodies.Released(
            body.quarantine, body.outcome, tuple(sorted(verdict.grounds)), verdict.not_before
        )
        owed: list[bodies.Body] = [*verdict.antecedents, release]
        largest = STATEMENT_BYTES_BESIDE_BODY + max(len(encode(each, bodies.Body)) for each in owed)
        require(largest <= STATEMENT_BYTES_MAX, "size", "what it owes does not fit in a statement")
        return owed

    def _superseded(self, body: bodies.Superseded) -> None:
        self._needs("issuer")
        old, new = body.old, body.new
        alike = (old.is_artifact and new.is_artifact) or old.form == new.form == Form.ACTOR
        require(alike, "artifact-only", "its subjects are neither both artifacts nor both actors")
        self._seen(body.seen)
        named = (subject for each in self.state.quarantines_with(old.keys) for subject in each.subjects)
        same = old.overlaps(new) or any(each.overlaps(old) and each.overlaps(new) for each in named)
        labels = {each.text[:-64] for each in (old, new) if each.form == Form.DIGEST}
        require(
            not same and labels != {"sha256:", "blake3:"}, "same-artifact", "its subjects may be one thing"
        )
        self._no_cycle(old, new)
        require(is_ascending([each.index for each in body.remedies]), "remedies", "its remedies are unsorted")
        for quarantine in map(self._standing, body.remedies):
            reached = any(reaches(self.state, subject, old) for subject in quarantine.subjects)
            require(reached, "remedies", "it cannot remedy a quarantine that it lists")
        _check_note(body.note)

    def _no_cycle(self, old: Subject, new: Subject) -> None:
        visited: set[bytes] = set()
        waiting, latest = deque([new]), self.state.latest_supersessions
        while waiting:
            subject = waiting.popleft()
            require(
                not subject.overlaps(old), "supersession-cycle", "its replacement leads back to the original"
            )
            waiting.extend(latest[key][1] for key in sorted(subject.keys - visited) if key in latest)
            visited |= subject.keys
            require(len(visited) <= 1024, "size", "too many supersessions follow its replacement")


def _check_note(note: str) -> None:
    require(len(note.encode()) <= TEXT_BYTES_MAX, "size", "a reason or a note is too long")


def _check_reason(reason: str) -> None:
    require(trim(reason), "reason", "it gives no reason")
    _check_note(reason)


def _check_basis(quarantine: Quarantine, basis: values.Citation) -> None:
    require(basis == quarantine.basis, "approval-outdated", "it does not cite its quarantine's present basis")
