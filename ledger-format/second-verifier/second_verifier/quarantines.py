"""Sections 10 and 17: one quarantine's state, and what each entry does to it."""

import copy
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from . import annexes, bodies, corrections
from .entries import Entry
from .policy import FeedbackRule
from .subjects import Form, Subject
from .values import Citation, Intake, Narrow, Scope, Terms, union

PRESENT = sys.maxsize  # A size above every index.


@dataclass
class Grant:
    """An exception. One that has ended is kept, since a refusal is checked at an earlier size."""

    citation: Citation
    terms: Terms
    not_before: int | None
    scope: Scope
    ended_at: int | None = None

    def stands(self, size: int = PRESENT) -> bool:
        return self.citation.index < size and (self.ended_at is None or self.ended_at >= size)


@dataclass
class LingeringScope:
    """It keeps its first end after a correction, since a refusal is checked at an earlier size."""

    released_at: int
    scope: Scope
    not_before: int
    corrected_at: int = PRESENT

    def until(self, size: int = PRESENT) -> int:
        return 0 if self.corrected_at < size else self.not_before


class Quarantine:
    """Its fields are as its own lineage leaves them. The rules read them through `swept`."""

    def __init__(self, issuance: Entry, body: bodies.Issued, feedback_rule: FeedbackRule | None) -> None:
        self.issuance, self._body, self.feedback_rule = issuance, body, feedback_rule
        self.citation, self.subjects = issuance.citation, body.subjects
        self.keys = frozenset(key for subject in body.subjects for key in subject.keys)
        self.submitter = body.origin.submitter if isinstance(body.origin, Intake) else None
        annex = issuance.statement.annex
        self.own_procedure = annex.value if isinstance(annex, annexes.Procedure) else ()
        self.template, self.amended_at = body.template, 0
        self.basis = self.disturbance = issuance.citation
        self.quiet_start = issuance.start
        self.scopes = [(issuance.index, body.scope)]  # Each is with the index that set it.
        self.lingering: list[LingeringScope] = []
        self.extension: int | None = None
        self.extended_at = 0
        self.rejection: Entry | None = None
        self.lift: Entry | None = None
        self.approvals: list[Entry] = []  # Acceptances and approvals of exceptions are among them.
        self.supersessions: list[tuple[Entry, bodies.Superseded]] = []
        self.verifications: list[tuple[Entry, int]] = []  # Each is with its `seen`.
        self.exceptions: list[Grant] = []
        self._history: list[tuple[Entry, bool]] = []

    @property
    def scope(self) -> Scope:
        return self.scopes[-1][1]

    @property
    def standing(self) -> bool:
        return self.lift is None

    def is_lifted_before(self, index: int) -> bool:
        return self.lift is not None and self.lift.index < index

    def scopes_in_force(self, clock: int, size: int = PRESENT) -> list[Scope]:
        scopes = [
            each.scope for each in self.lingering if each.released_at < size and each.until(size) > clock
        ]
        if not self.is_lifted_before(size):
            scopes += [scope for index, scope in self.scopes if index < size][-1:]
        return scopes

    def open_terms(self) -> list[Terms]:
        """The terms of its unended exceptions, and of the approvals of exceptions that it remembers."""
        approved = [terms for each in self.approvals if (terms := _terms_of(each))]
        return approved + [each.terms for each in self.exceptions if each.stands()]

    def at_size(self, size: int) -> "Quarantine":
        past = Quarantine(self.issuance, self._body, self.feedback_rule)
        for entry, affected in self._history:
            if entry.index < size:
                past.take(entry, affected)
        return past

    def swept(self, sweeps: Iterable[tuple[Citation, corrections.Sweep]]) -> "Quarantine":
        """A copy to read, since snapshots and violations need the state that no sweep has changed."""
        view = copy.copy(self)
        for enactment, sweep in sweeps:
            if not self._is_covered(sweep, enactment.index):
                continue
            if view.extended_at < sweep.seen:
                view.extension = None
            if enactment.index > view.basis.index:
                view.basis = enactment
            view.approvals = [each for each in view.approvals if each.index > enactment.index]
            if view.amended_at < enactment.index:
                view.template, view.own_procedure = sweep.template, ()
        return view

    def _is_covered(self, sweep: corrections.Sweep, enacted_at: int) -> bool:
        named = (
            self.issuance.statement.author == sweep.key and sweep.first <= self.citation.index <= sweep.last
        )
        return named and not any(end and end.index < enacted_at for end in (self.lift, self.rejection))

    def take(self, entry: Entry, affected: bool = False) -> None:
        """`affected` tells a violation that affects it from one that only touches it."""
        match body := entry.statement.body:
            case bodies.Widened():
                self.scopes.append((entry.index, union(self.scope, body.added)))
                self._rebase(entry)
            case bodies.Enacted(procedure=change) if change:
                self.template, self.own_procedure, self.amended_at = change.template, (), entry.index
                self._rebase(entry)
            case bodies.Violation():
                self._touch(entry, body.subject, affected)
            case bodies.Extended():
                self.extension, self.extended_at = body.until, entry.index
            case bodies.EvidenceAdded() if body.evidence.kind == "remediation":
                self.verifications.append((entry, body.seen))
            case bodies.Approved() | bodies.Accepted() | bodies.ExceptionApproved():
                self.approvals.append(entry)
            case bodies.Rejected():
                self.rejection = entry
                for exception in filter(Grant.stands, self.exceptions):
                    exception.ended_at = entry.index
            case bodies.Superseded():
                self.supersessions.append((entry, body))
            case bodies.Released():
                self._release(entry, body)
            case bodies.Excepted():
                self.exceptions.append(Grant(entry.citation, body.terms, body.not_before, self.scope))
                self._spend(entry, body.terms)
            case bodies.ExceptionEnded():
                for exception in self.exceptions:
                    if exception.citation == body.exception:
                        self._end(entry, exception)
                        self._spend(entry, exception.terms)
            case bodies.Corrected(correction=corrections.EndExtension()):
                self.extension = None
            case bodies.Corrected(correction=corrections.EndLingering(scopes=count)):
                for lingering in self.lingering[:count]:
                    lingering.corrected_at = min(lingering.corrected_at, entry.index)
            case bodies.Corrected(correction=corrections.AnnulSupersession(supersession=annulled)):
                self.supersessions = [each for each in self.supersessions if each[0].citation != annulled]
            case _:
                return
        self._history.append((entry, affected))

    def _rebase(self, entry: Entry) -> None:
        self.basis, self.approvals = entry.citation, []

    def _spend(self, entry: Entry, terms: Terms) -> None:
        self.basis = entry.citation
        self.approvals = [each for each in self.approvals if _terms_of(each) != terms]

    def _end(self, entry: Entry, exception: Grant) -> None:
        exception.ended_at, self.verifications = entry.index, []

    def _release(self, entry: Entry, body: bodies.Released) -> None:
        if body.not_before is not None:
            self.lingering.append(LingeringScope(entry.index, self.scope, body.not_before))
        if isinstance(body.outcome, Narrow):
            self.scopes.append((entry.index, body.outcome.value))
            self._rebase(entry)
        else:
            self.lift = entry

    def _touch(self, entry: Entry, subject: Subject, affected: bool) -> None:
        def frees(terms: Terms) -> bool:
            is_listed = not terms.keys.isdisjoint(subject.covering_keys)
            return is_listed or (affected and self._frees_unlisted(terms, subject, entry.classes))

        def lapses(approval: Entry) -> bool:
            terms = _terms_of(approval)
            return frees(terms) if terms else affected

        self.basis = entry.citation
        if affected:
            self.disturbance, self.quiet_start = entry.citation, max(self.quiet_start, entry.start)
        self.approvals = [each for each in self.approvals if not lapses(each)]
        for exception in self.exceptions:
            if exception.stands() and frees(exception.terms):
                self._end(entry, exception)

    def _frees_unlisted(self, terms: Terms, subject: Subject, classes: tuple[bytes, ...]) -> bool:
        """Whether terms free the subject of a violation that affects it, though they have no covering key of that."""
        if subject.form == Form.ACTOR and terms.actors:
            return False
        if (
            subject.form == Form.ACTION
            and terms.actions
            and subject.text.removeprefix("action:") not in terms.actions
        ):
            return False
        files = [each for each in self.subjects if each.form == Form.FILE and each.overlaps(subject)]
        return not terms.subjects or any(
            not each.keys.isdisjoint(classes)
            or each.contains(subject)
            or subject.contains(each)
            or each.package_key in subject.keys
            or any(map(each.overlaps, files))
            or (subject.form in (Form.CLASS, Form.ACTION, Form.ACTOR) and each.is_artifact)
            for each in terms.subjects
        )


def _terms_of(approval: Entry) -> Terms | None:
    body = approval.statement.body
    return body.terms if isinstance(body, bodies.ExceptionApproved) else None
