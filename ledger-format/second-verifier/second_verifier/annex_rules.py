"""Section 17, "Annexes": whether an annex goes with its body."""

from . import annexes, bodies, values
from .codec import FORMAT_2_MARKER, encode
from .crypto import keyed_hash
from .entries import Entry
from .failure import Invalid, require
from .names import is_actor
from .policy import Policy, Procedure, Quiet, Quorum
from .settings import Settings
from .validity import PERIOD_MS_MAX, check_settings


def check_annex(policy: Policy, entry: Entry) -> None:
    match entry.statement.annex, entry.statement.body:
        case annexes.Procedure(value=parts), bodies.Issued(origin=values.Authority()):
            require(1 <= len(parts) <= 8, "own-procedure", "its own procedure has no part, or over 8")
            possible = all(_is_possible(policy, part) for part in parts)
            require(possible, "own-procedure", "its own procedure has a part that is not allowed")
        case annexes.Refusals() as annex, bodies.Refused() as body:
            _check_beside(annex, body)
        case annexes.Salts(), bodies.Issued(origin=values.Feedback()):
            pass  # The salts are checked with the tallies that take them.
        case annexes.Settings(value=settings), bodies.Upgraded() if entry.index == 1:
            _check_commitment(policy, settings)
            check_settings(policy, settings)
        case None, bodies.Upgraded() if entry.index == 1:
            _check_commitment(policy, Settings())
        case None, _:
            pass
        case _:
            raise Invalid("annex", "its annex does not go with its body")


def _is_possible(policy: Policy, part: Procedure) -> bool:
    if isinstance(part, Quorum):
        holders = sum(part.role in each.roles for each in policy.authorities.values())
        return max(1, part.members) <= part.threshold <= holders
    return isinstance(part, Quiet) and 1 <= part.period_ms <= PERIOD_MS_MAX


def _check_beside(annex: annexes.Refusals, body: bodies.Refused) -> None:
    if isinstance(annex.deliverer, annexes.Token):
        require(is_actor(annex.deliverer.value), "name", "its deliverer is not a normal actor")
    require(len(annex.beside) in (0, len(body.refusals)), "annex", "its annex lacks an item for each refusal")
    for item, refusal in zip(annex.beside, body.refusals, strict=False):
        twice = item.actor is not None and refusal.request.actor is not None
        require(not twice, "annex", "a refusal has both a named actor and a hidden one")


def _check_commitment(policy: Policy, settings: Settings) -> None:
    if FORMAT_2_MARKER in policy.evidence:
        fields = set() if settings == Settings() else {keyed_hash("settings", encode(settings)).hex()}
        require(
            policy.evidence[FORMAT_2_MARKER] == fields, "annex", "the founding policy chose other settings"
        )
