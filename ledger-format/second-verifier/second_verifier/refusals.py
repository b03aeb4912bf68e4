"""Sections 11 and 17: whether recorded refusals were true, and whether feedback counted rightly."""

from collections import deque

from . import annexes, bodies
from .codec import is_ascending, later
from .crypto import content_digest
from .decisions import Decision
from .entries import Entry
from .failure import Invalid, require
from .names import is_actor, is_word
from .policy import Counting, Per
from .state import Item, State
from .subjects import Form, Subject
from .values import Everything, Feedback, Quarantined, Request


def check_refused(state: State, body: bodies.Refused) -> None:
    require(body.refusals or body.unlisted, "refusal-untrue", "it records no refusal")
    for refusal in body.refusals:
        possible = refusal.count >= 1 and 1 <= refusal.size <= state.size
        require(possible, "refusal-untrue", "a refusal has an impossible count or size")
        backdated = state.in_format_2 and refusal.time < state.times[refusal.size - 1]
        require(not backdated, "refusal-untrue", "a refusal is dated before an entry that it was decided on")
        if isinstance(refusal.cause, Quarantined):
            holders = Decision(state, refusal.request, refusal.size, refusal.time).holders()
            require(holders, "refusal-untrue", "no quarantine held a refused request")
            require(refusal.cause.value == holders[:64], "refusal-untrue", "other quarantines held a request")


def check_request(request: Request) -> None:
    bounded = 1 <= len(request.subjects) <= 16 and len(request.classes) <= 32
    require(bounded, "encoding", "a request has no subject, or too many subjects or classes")
    require(all(each.form != Form.RANGE for each in request.subjects), "encoding", "a request has a range")
    words = [request.action, *request.classes, *([] if request.consumer is None else [request.consumer])]
    normal = all(map(is_word, words)) and (request.actor is None or is_actor(request.actor))
    require(normal, "encoding", "a request has a name that is not normal")


def check_feedback(state: State, entry: Entry, body: bodies.Issued, origin: Feedback) -> None:
    require(origin.rule < len(state.policy.feedback), "feedback-rule", "the policy has no such feedback rule")
    rule = state.policy.feedback[origin.rule]
    prescribed = (1, Everything(), state.policy.template_hash(rule.release))
    as_prescribed = (len(body.subjects), body.scope, body.template) == prescribed
    require(as_prescribed, "feedback-rule", "it is not the quarantine that its rule prescribes")
    subject = body.subjects[0]
    earlier = [each for each in state.quarantines_with(subject.keys) if each.feedback_rule == rule]
    require(not any(each.standing for each in earlier), "feedback-held", "the rule already holds its subject")

    last_lift = max((each.lift.index for each in earlier if each.lift), default=0)
    places = [(counted.index, counted.position) for counted in origin.counted]
    require(is_ascending(places), "feedback-count", "what it counts is out of order")
    suits = subject.form == Form.ACTOR if rule.per == Per.ACTOR else subject.is_artifact
    require(suits, "feedback-count", "its rule does not count against such a subject")
    annex = entry.statement.annex
    salts = deque(annex.value if isinstance(annex, annexes.Salts) else ())
    weight, is_named = 0, False
    for index, position in places:
        item = state.items.get((index, position))
        if item is None or item.counting != rule.count or not _is_tally(state, index, item, rule.per):
            raise Invalid("feedback-count", f"entry {index} has nothing there that counts")
        against = item.subjects
        if item.hidden_actor is not None and rule.per == Per.ACTOR:
            against = (subject,) if salts and _is_hidden_as(subject, salts.popleft(), item) else ()
        counts = any(map(subject.overlaps, against))
        require(counts, "feedback-count", f"entry {index} does not count against its subject")
        recent = index > last_lift and entry.time <= later(item.time, rule.window_ms)
        require(recent, "feedback-count", f"entry {index} is too old to count")
        weight, is_named = weight + item.weight, is_named or subject in against
    require(not salts, "feedback-count", "a salt is left over")
    require(is_named, "feedback-count", "nothing names its very subject")
    require(weight >= rule.threshold, "feedback-count", "it counts too little")


def _is_hidden_as(actor: Subject, salt: bytes, item: Item) -> bool:
    return content_digest(salt + actor.text.removeprefix("actor:").encode()) == item.hidden_actor


def _is_tally(state: State, index: int, item: Item, per: Per) -> bool:
    if not (state.in_format_2 and item.counting == Counting.REFUSALS):
        return True
    causes = [state.quarantines[each] for each in item.cause]
    unlifted = [each for each in causes if not each.is_lifted_before(index)]
    if per == Per.ACTOR:
        return bool(unlifted)
    artifacts = (subject for subject in item.subjects if subject.is_artifact)
    bearing = {key for artifact in artifacts for key in state.records.bearing_keys(artifact)}
    return any(each.keys & bearing for each in unlifted)
