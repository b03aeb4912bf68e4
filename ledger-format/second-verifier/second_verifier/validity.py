"""Sections 6 and 17: when a policy and its settings are valid."""

import re

from .codec import DAY_MS
from .crypto import is_sound
from .failure import Invalid, require
from .long_keys import P256, MlDsa44
from .names import INVISIBLE, WHITE_SPACE, WORD_BYTES_MAX, fold, is_word
from .policy import All, Any, Policy, Quiet, Quorum, Remediation, Review
from .settings import Settings

BUILT_IN_ROLES = frozenset({"issuer", "approver", "verifier", "reporter", "governor"})
PERIOD_MS_MAX = 36_525 * DAY_MS
ML_DSA_KEYS_MAX = 16
_MANDATE_SUBJECT = re.compile(r"digest|pkg|id|class|action|actor|pkg:[a-z0-9.+-]+")


def check_policy(policy: Policy, settings: Settings) -> None:
    _valid(policy.rules == 1, "needs a newer release")
    _check_names(policy)
    _check_signers(policy, settings)
    _valid(not policy.evidence.get("declaration"), "gives a declaration fields")
    _valid(policy.freshness.action_ms.keys() <= policy.actions, "sets the freshness of an unknown action")
    periods = [policy.amendment.delay_ms, policy.freshness.default_ms, *policy.freshness.action_ms.values()]
    _valid(max(periods) <= PERIOD_MS_MAX, "has a period that is too long")
    for name in policy.templates:
        _check_template(policy, name)
    for rule in policy.feedback:
        _valid(1 <= rule.threshold <= 1000, "has a feedback threshold out of range")
        _valid(0 < rule.window_ms <= PERIOD_MS_MAX, "has a feedback window out of range")
        _check_reference(policy, rule.release)
        _valid(policy.demands(rule.release) <= {"declaration"}, "demands evidence of a feedback rule")


def check_settings(policy: Policy, settings: Settings) -> None:
    witnesses = {each.key for each in policy.witnesses.list}
    for key in settings.keys:
        _valid(key.is_sound, "has a long key that is not sound")
        listed = policy.holder(key.id) is not None if isinstance(key, P256) else key.id in witnesses
        _valid(listed, "has a long key that belongs to no authority or witness of its kind")
    ml_dsa_keys = sum(isinstance(key, MlDsa44) for key in settings.keys)
    _valid(ml_dsa_keys <= ML_DSA_KEYS_MAX, f"has over {ML_DSA_KEYS_MAX} ML-DSA-44 keys")
    for name, mandate in settings.mandates.items():
        _valid(name in policy.authorities, "has a mandate for an unknown authority")
        _valid(
            policy.templates.keys() >= set(mandate.templates or ()), "has a mandate for an unknown template"
        )
        _valid(
            all(map(_MANDATE_SUBJECT.fullmatch, mandate.subjects or ())), "has a mandate for unknown subjects"
        )
    if settings.known_ms is not None:
        _valid(
            policy.freshness.default_ms < settings.known_ms <= PERIOD_MS_MAX, "has `known_ms` out of range"
        )


def check_mandated_keys(policy: Policy, in_force: Policy, settings: Settings) -> None:
    """A change that keeps the settings must not shed a mandate by giving its key a new name."""
    for name in settings.mandates.keys() & in_force.authorities.keys():
        holders = set(map(policy.holder, in_force.authorities[name].keys))
        _valid(holders <= {name, None}, "moves a key that is under a mandate to another name")


def _valid(condition: object, otherwise: str) -> None:
    require(condition, "policy", f"the policy {otherwise}")


def _template_roles(policy: Policy) -> set[str]:
    procedures = (template.procedure for template in policy.templates.values())
    return {procedure.role for procedure in procedures if isinstance(procedure, Quorum | Remediation)}


def _check_names(policy: Policy) -> None:
    for name in [policy.origin, *(witness.name for witness in policy.witnesses.list)]:
        plain = set(name).isdisjoint(WHITE_SPACE + "+") and not INVISIBLE.search(name)
        _valid(plain and 1 <= len(name.encode()) <= 255, "has a malformed origin or witness name")
    try:
        folded = {fold(name) for name in policy.authorities}
    except Invalid:
        raise Invalid("policy", "the policy has an authority whose name is not a word") from None
    _valid(all(len(name.encode()) <= WORD_BYTES_MAX for name in policy.authorities), "has too long a name")
    _valid(len(folded - {"node"}) == len(policy.authorities), "repeats an authority, or calls one `node`")
    words = _template_roles(policy).union(
        policy.actions, policy.consumers, policy.templates, policy.evidence, *policy.evidence.values()
    )
    words |= {each.member for each in policy.authorities.values() if each.member is not None}
    _valid(all(is_word(word) and "," not in word for word in words), "has a name that is not a plain word")


def _check_signers(policy: Policy, settings: Settings) -> None:
    authorities, witnesses = policy.authorities.values(), policy.witnesses
    _valid(policy.nodes and all(each.keys for each in authorities), "lacks a node's or an authority's key")
    held, named = {role for each in authorities for role in each.roles}, _template_roles(policy)
    _valid(held - BUILT_IN_ROLES == named - BUILT_IN_ROLES, "has a role that is only held, or only asked for")
    _valid(witnesses.threshold <= len(witnesses.list) <= 32, "has too few or too many witnesses")
    keys = [*policy.nodes, *(each.key for each in witnesses.list)]
    keys += [key for each in authorities for key in each.keys]
    _valid(len(set(keys)) == len(keys), "lists a key twice")
    long_ids = {key.id for key in settings.keys if isinstance(key, MlDsa44)}
    ml_dsa_witnesses = long_ids & {each.key for each in witnesses.list}
    _valid(all(map(is_sound, set(keys) - ml_dsa_witnesses)), "lists a key that is not sound")
    governors = sum("governor" in each.roles for each in authorities)
    _valid(2 <= policy.amendment.threshold <= governors, "can be amended by one governor, or by none")


def _check_reference(policy: Policy, name: str) -> None:
    _valid(name in policy.templates, "refers to a template that it lacks")
    _valid(not isinstance(policy.templates[name].procedure, Review), "refers to a review template")


def _check_template(policy: Policy, name: str) -> None:
    reached = [name]
    for each in reached:  # It grows meanwhile; a cycle soon passes the bound.
        for reference in policy.templates[each].references:
            _check_reference(policy, reference)
            reached.append(reference)
        _valid(len(reached) <= 16, "has a template that reaches itself, or over 16 templates")
    template = policy.templates[name]
    _valid(template.evidence <= policy.evidence.keys(), "demands an unknown kind of evidence")
    match procedure := template.procedure:
        case Quorum():
            _valid(procedure.threshold >= max(2, procedure.members), "has a quorum that is too small")
        case Quiet():
            _valid(0 < procedure.period_ms <= PERIOD_MS_MAX, "has a quiet period out of range")
        case Remediation():
            _valid("remediation" in policy.evidence, "lacks the evidence kind `remediation`")
        case Review():
            _valid(procedure.threshold >= 1, "has a review by nobody")
        case All() | Any():
            _valid(procedure.value, "has a template with no parts")
