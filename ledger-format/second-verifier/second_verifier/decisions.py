"""Sections 12 and 17: which quarantines held a request, at a size and by a clock."""

from .quarantines import Grant, Quarantine
from .state import State
from .subjects import Form, Subject, text_key
from .values import Everything, Request, Scope, Terms, covers


class Decision:
    def __init__(self, state: State, request: Request, size: int, clock: int) -> None:
        self.state, self.request, self.size, self.clock = state, request, size, clock
        policy = state.enactments_since(size)[0].policy
        self.action_known = request.action in policy.actions
        self.consumer_known = request.consumer in policy.consumers
        names = [f"class:{name}" for name in request.classes] + [f"action:{request.action}"]
        names += [f"actor:{request.actor}"] if request.actor else []
        names += [] if self.action_known else [f"action:{action}" for action in policy.actions]
        stated = set(map(text_key, names))
        # Each gathered key is here once for each subject that it concerns.
        self.gathered = [
            (key, subject)
            for subject in request.subjects
            for key in stated | state.records.bearing_keys(subject, size)
        ]

    def holders(self) -> tuple[int, ...]:
        candidates = self.state.quarantines_with(key for key, _ in self.gathered)
        return tuple(each.citation.index for each in candidates if self._holds(each))

    def _holds(self, quarantine: Quarantine) -> bool:
        forbidding = filter(self._forbids, quarantine.scopes_in_force(self.clock, self.size))
        return any(self._holds_under(quarantine, scope) for scope in forbidding)

    def _holds_under(self, quarantine: Quarantine, scope: Scope) -> bool:
        applying = [each.terms for each in quarantine.exceptions if self._applies(each, scope)]
        return not all(
            any(self._frees(terms, key, subject) for terms in applying)
            for key, subject in self.gathered
            if key in quarantine.keys
        )

    def _forbids(self, scope: Scope) -> bool:
        request = self.request
        return (
            isinstance(scope, Everything)
            or (request.action in scope.actions if self.action_known else bool(scope.actions))
            or (request.consumer in scope.consumers if self.consumer_known else bool(scope.consumers))
        )

    def _lists_a_known_word(self, scope: Scope) -> bool:
        return not isinstance(scope, Everything) and (
            (self.action_known and self.request.action in scope.actions)
            or (self.consumer_known and self.request.consumer in scope.consumers)
        )

    def _applies(self, exception: Grant, holding: Scope) -> bool:
        terms, request = exception.terms, self.request
        return (
            exception.stands(self.size)
            and self.clock >= (exception.not_before or 0)
            and (terms.until is None or self.clock < terms.until)
            and (covers(exception.scope, holding) or self._lists_a_known_word(exception.scope))
            and (self.action_known or not (terms.actors or terms.actions))
            and (not terms.actors or request.actor in terms.actors)
            and (not terms.actions or request.action in terms.actions)
        )

    def _frees(self, terms: Terms, key: bytes, subject: Subject) -> bool:
        listed = terms.subject_keys
        if not terms.subjects or key in listed or subject.keys <= listed:
            return True
        if subject.form == Form.FILE:
            return any(each.form == Form.DIGEST and each.overlaps(subject) for each in terms.subjects)
        # Every other key that is gathered is that of a class, an action or an actor.
        own_keys = subject.covering_keys | self.state.records.range_keys(subject, self.size)
        return key not in own_keys and subject.package_key in listed
