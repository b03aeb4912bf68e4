"""Section 11: the conditions that several bodies share."""

from collections import deque

from .entries import Entry
from .failure import Invalid, require
from .policy import Review
from .quarantines import Quarantine
from .state import State
from .subjects import Subject
from .values import Citation


class Conditions:
    """Judges an entry by the state before it."""

    def __init__(self, state: State, entry: Entry) -> None:
        self.state, self.entry, self.policy = state, entry, state.policy
        self.by_node = entry.statement.author in state.policy.nodes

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

    def _standing(self, citation: Citation) -> Quarantine:
        quarantine = self.state.cited(citation)
        require(quarantine.standing, "already-lifted", "its quarantine is already lifted")
        return quarantine

    def _template_in_force(self, template: bytes, for_intake: bool) -> str:
        name = self.state.enactments[-1].template_names.get(template)
        if name is None:
            raise Invalid("unknown-template", "its template is not in the policy in force")
        is_review = isinstance(self.policy.templates[name].procedure, Review)
        require(for_intake or not is_review, "review-intake-only", "only intake is released by review")
        return name

    def _seen(self, seen: int) -> None:
        require(seen <= self.entry.index, "seen", "its author claims to have seen later entries")

    def _no_cycle(self, old: Subject, new: Subject) -> None:
        visited: set[bytes] = set()
        waiting = deque([new])
        while waiting:
            subject = waiting.popleft()
            require(
                not subject.overlaps(old), "supersession-cycle", "its replacement leads back to the original"
            )
            following = map(self.state.records.latest_replacement, sorted(subject.keys - visited))
            waiting.extend(latest[1] for latest in following if latest)
            visited |= subject.keys
            require(len(visited) <= 1024, "size", "too many supersessions follow its replacement")
