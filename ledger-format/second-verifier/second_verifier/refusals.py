"""Sections 11 and 12: whether recorded refusals were true, and whether feedback counted rightly."""

from . import bodies
from .codec import is_ascending, later
from .failure import Invalid, require
from .names import is_actor, is_word
from .policy import Per
from .state import State
from .subjects import Form, text_key
from .values import Everything, Feedback, Quarantined, Refusal, Request, Scope


def check_refused(state: State, body: bodies.Refused) -> None:
    require(body.refusals or body.unlisted, "refusal-untrue", "it records no refusal")
    for refusal in body.refusals:
        _check_request(refusal.request)
        possible = refusal.count >= 1 and 1 <= refusal.size <= state.size
        require(possible, "refusal-untrue", "a refusal has an impossible count or size")
        if isinstance(refusal.cause, Quarantined):
            holders = _holders(state, refusal)
            require(holders, "refusal-untrue", "no quarantine held a refused request")
            require(refusal.cause.value == holders[:64], "refusal-untrue", "other quarantines held a request")


def _check_request(request: Request) -> None:
    bounded = 1 <= len(request.subjects) <= 16 and len(request.classes) <= 32
    require(bounded, "encoding", "a request has no subject, or too many subjects or classes")
    require(all(each.form != Form.RANGE for each in request.subjects), "encoding", "a request has a range")
    words = [request.action, *request.classes, *([] if request.consumer is None else [request.consumer])]
    normal = all(map(is_word, words)) and (request.actor is None or is_actor(request.actor))
    require(normal, "encoding", "a request has a name that is not normal")


def _holders(state: State, refusal: Refusal) -> tuple[int, ...]:
    request, size = refusal.request, refusal.size
    policy = state.enactments_since(size)[0].policy
    action_known, consumer_known = request.action in policy.actions, request.consumer in policy.consumers
    names = [f"class:{name}" for name in request.classes] + [f"action:{request.action}"]
    names += [f"actor:{request.actor}"] if request.actor else []
    names += [] if action_known else [f"action:{action}" for action in policy.actions]
    keys = set(map(text_key, names)).union(*(state.bearing_keys(each, size) for each in request.subjects))

    def forbids(scope: Scope) -> bool:
        return (
            isinstance(scope, Everything)
            or (request.action in scope.actions if action_known else bool(scope.actions))
            or (request.consumer in scope.consumers if consumer_known else bool(scope.consumers))
        )

    return tuple(
        quarantine.citation.index
        for quarantine in state.quarantines_with(keys)
        if any(map(forbids, quarantine.scopes_in_force(refusal.time, size)))
    )


def check_feedback(state: State, time: int, body: bodies.Issued, origin: Feedback) -> None:
    require(origin.rule < len(state.policy.feedback), "feedback-rule", "the policy has no such feedback rule")
    rule = state.policy.feedback[origin.rule]
    prescribed = (1, Everything(), state.policy.template_hash(rule.release))
    as_prescribed = (len(body.subjects), body.scope, body.template) == prescribed
    require(as_prescribed, "feedback-rule", "it is not the quarantine that its rule prescribes")
    subject = body.subjects[0]
    earlier = [each for each in state.quarantines_with(subject.keys) if each.feedback_rule == rule]
    require(not any(each.standing for each in earlier), "feedback-held", "the rule already holds its subject")

    last_lift = max((each.lifted_at or 0 for each in earlier), default=0)
    places = [(counted.index, counted.position) for counted in origin.counted]
    require(is_ascending(places), "feedback-count", "what it counts is out of order")
    suits = subject.form == Form.ACTOR if rule.per == Per.ACTOR else subject.is_artifact
    require(suits, "feedback-count", "its rule does not count against such a subject")
    items = []
    for place in places:
        item = state.items.get(place)
        if item is None or item.counting != rule.count or not any(map(subject.overlaps, item.subjects)):
            raise Invalid("feedback-count", f"entry {place[0]} does not count against its subject")
        recent = place[0] > last_lift and time <= later(item.time, rule.window_ms)
        require(recent, "feedback-count", f"entry {place[0]} is too old to count")
        items.append(item)
    require(
        any(subject in item.subjects for item in items), "feedback-count", "nothing names its very subject"
    )
    require(sum(item.weight for item in items) >= rule.threshold, "feedback-count", "it counts too little")
