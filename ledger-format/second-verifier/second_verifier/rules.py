"""Sections 11 and 17: the conditions for each body."""

from typing import assert_never

from . import bodies, values
from .amendments import Amendments
from .codec import DAY_MS, FORMAT_2_MARKER, is_ascending, later
from .conditions import Conditions
from .entries import fits_in_a_statement
from .failure import Invalid, require
from .mandates import check_mandate
from .names import is_actor, is_word, trim
from .policy import Quorum, Remediation
from .procedures import Attempt, Verdict, reaches
from .quarantines import Quarantine
from .refusals import check_feedback, check_refused
from .subjects import Form

TEXT_BYTES_MAX = 16_384


class Rules(Conditions):
    """Judges an entry that is not owed."""

    def check(self) -> list[bodies.Body]:
        """Returns the bodies that the entry leaves owed."""
        match body := self.entry.statement.body:
            case bodies.Founded():
                raise Invalid("founding", "only entry 0 founds a ledger")
            case bodies.Released() | bodies.Excepted() | bodies.Issued(origin=values.Antecedent()):
                raise Invalid("underived", "no successful release attempt led to it")
            case bodies.Proposed() | bodies.ProposalApproved() | bodies.Enacted() | bodies.Corrected():
                Amendments(self.state, self.entry).check(body)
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
            case bodies.Approved() | bodies.ExceptionApproved():
                self._approved(body)
            case bodies.Accepted() | bodies.Rejected():
                self._moderated(body)
            case bodies.ReleaseAttempted() | bodies.ExceptionAttempted():
                return self._attempted(body)
            case bodies.ExceptionEnded():
                self._exception_ended(body)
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
        check_mandate(self.state, self.entry.statement)
        return []

    def _asked(self, quarantine: Quarantine, kind: type[Quorum | Remediation]) -> set[str]:
        source, name = self.state.templates[quarantine.template]
        own = {part.role for part in quarantine.own_procedure if isinstance(part, kind)}
        return source.asks(name, kind) | own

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

    def _upgraded(self) -> None:
        self._node_only()
        just_enacted = self.state.enactments[-1].index == self.entry.index - 1
        asked = just_enacted and FORMAT_2_MARKER in self.policy.evidence
        require(asked, "upgrade", "the entry before it did not enact a policy that asks for format 2")
        require(not self.state.in_format_2, "upgrade", "the ledger is already in format 2")

    def _issued(self, body: bodies.Issued) -> None:
        match origin := body.origin:
            case values.Intake():
                self._node_only()
                require(is_actor(origin.submitter), "name", "its submitter is not a normal actor")
                held = body.scope == values.Everything() and all(each.is_intake for each in body.subjects)
                require(held, "intake-namespace", "intake holds only its own subjects, and from everything")
            case values.Feedback():
                self._node_only()
                check_feedback(self.state, self.entry, body, origin)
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
        if self.state.in_format_2 and isinstance(origin, values.Authority):
            then = cited[0].policy
            holder = then.holder(self.entry.statement.author)
            was_issuer = holder is not None and "issuer" in then.authorities[holder].roles
            require(was_issuer, "not-issuer-then", "its author was no issuer in the policy that it cites")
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

    def _terms(self, quarantine: Quarantine, terms: values.Terms) -> None:
        require(terms.subjects or terms.actors or terms.actions, "exception-terms", "its terms list nothing")
        bounded = len(terms.subjects) <= 512 and len(terms.actors) <= 64
        require(bounded, "exception-terms", "its terms list too many subjects or actors")
        if terms.until is None:
            require(not terms.actors, "exception-terms", "its terms free an actor for good")
        else:
            require(
                terms.until > self.entry.statement.time, "exception-terms", "its terms have already ended"
            )
        fitting = all(each.is_artifact or each.keys & quarantine.keys for each in terms.subjects)
        require(fitting, "exception-terms", "its terms list what is no artifact and is not in its quarantine")
        exact = not any(each.has_unmatched_parts for each in terms.subjects)
        require(exact, "exception-terms", "its terms list a package with a qualifier or a subpath")
        require(all(map(is_actor, terms.actors)), "name", "its terms list an actor that is not normal")
        require(terms.actions <= self.policy.actions, "vocabulary", "its terms list an unknown action")

    def _aim(self, quarantine: Quarantine, aim: values.Outcome | values.Terms) -> None:
        if isinstance(aim, values.Terms):
            self._terms(quarantine, aim)
        else:
            self._outcome(quarantine, aim)

    def _approved(self, body: bodies.Approved | bodies.ExceptionApproved) -> None:
        quarantine = self._standing(body.quarantine)
        self._needs("approver", *self._asked(quarantine, Quorum))
        _check_basis(quarantine, body.basis)
        self._aim(quarantine, body.outcome if isinstance(body, bodies.Approved) else body.terms)
        _check_note(body.note)

    def _moderated(self, body: bodies.Accepted | bodies.Rejected) -> None:
        self._node_only()
        quarantine = self._standing(body.quarantine)
        require(quarantine.submitter is not None, "review-intake-only", "only intake is moderated")
        require(not quarantine.rejection, "rejection-final", "its quarantine is rejected")
        require(is_actor(body.moderator.name), "name", "its moderator is not a normal actor")
        require(body.moderator.name != quarantine.submitter, "own-submission", "its moderator submitted it")
        if isinstance(body, bodies.Accepted):
            _check_basis(quarantine, body.basis)
        _check_note(body.moderator.note)

    def _attempted(self, body: bodies.ReleaseAttempted | bodies.ExceptionAttempted) -> list[bodies.Body]:
        require(self.by_node or self._roles(), "role", "its author has no role")
        quarantine, finding = self._standing(body.quarantine), self.entry.finding
        aim = body.outcome if isinstance(body, bodies.ReleaseAttempted) else body.terms
        self._aim(quarantine, aim)
        if finding is None:
            check_mandate(self.state, self.entry.statement)
            raise Invalid("finding", "a release attempt has no finding")
        require(finding.clock <= self.entry.time, "entry-time", "its finding is dated after it")
        verdict = Attempt(self.state, quarantine, aim, finding.clock).verdict()
        owed = [] if verdict.missing else _owed(body.quarantine, aim, verdict)
        require(all(map(fits_in_a_statement, owed)), "size", "what it owes does not fit in a statement")
        check_mandate(self.state, self.entry.statement)
        lacks = ", ".join(ascii(each.need) for each in verdict.missing) or "nothing"
        require(
            finding.missing == verdict.missing, "finding", f"its finding is false: the release lacks {lacks}"
        )
        return owed

    def _exception_ended(self, body: bodies.ExceptionEnded) -> None:
        self._needs("issuer")
        exceptions = self._standing(body.quarantine).exceptions
        unended = any(each.citation == body.exception and each.stands() for each in exceptions)
        require(unended, "unknown-exception", "its quarantine has no such exception, or that has ended")
        _check_reason(body.reason)

    def _superseded(self, body: bodies.Superseded) -> None:
        self._needs("issuer")
        old, new = body.old, body.new
        alike = (old.is_artifact and new.is_artifact) or old.form == new.form == Form.ACTOR
        require(alike, "artifact-only", "its subjects are neither both artifacts nor both actors")
        self._seen(body.seen)
        named = (subject for each in self.state.quarantines_with(old.keys) for subject in each.subjects)
        linking = (each for each in named if each.overlaps(old) and each.overlaps(new))
        same = old.overlaps(new) or not all(map(self.state.records.is_annulled_pair, linking))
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


def _owed(
    quarantine: values.Citation, aim: values.Outcome | values.Terms, verdict: Verdict
) -> list[bodies.Body]:
    grounds = tuple(sorted(verdict.grounds))
    if isinstance(aim, values.Terms):
        return [*verdict.antecedents, bodies.Excepted(quarantine, aim, grounds, verdict.not_before)]
    return [*verdict.antecedents, bodies.Released(quarantine, aim, grounds, verdict.not_before)]


def _check_note(note: str) -> None:
    require(len(note.encode()) <= TEXT_BYTES_MAX, "size", "a reason or a note is too long")


def _check_reason(reason: str) -> None:
    require(trim(reason), "reason", "it gives no reason")
    _check_note(reason)


def _check_basis(quarantine: Quarantine, basis: values.Citation) -> None:
    require(basis == quarantine.basis, "approval-outdated", "it does not cite its quarantine's present basis")
