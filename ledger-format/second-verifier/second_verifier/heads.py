"""Sections 9, 11 and 17: whether a head is that of the entries, and is signed and cosigned."""

from .codec import is_ascending
from .crypto import is_signed
from .entries import Head
from .failure import require
from .long_keys import MlDsa44
from .policy import Policy
from .state import State


def check_head(state: State, head: Head) -> None:
    policy = state.policy
    require(head.last == state.last_hash, "head", "it names another last entry")
    require(head.log_root == state.log.root(), "head", "its log root is not that of the entries")
    require(head.node in policy.nodes, "head", "its signer is not a node under the policy in force")
    require(is_signed(head.node, head.signed_bytes, head.signature), "head", "its signature is wrong")
    signed = is_signed(head.node, head.checkpoint(policy.origin), head.checkpoint_signature)
    require(signed, "head", "its checkpoint's signature is wrong")
    _check_cosignatures(policy, head)
    require(head.version == state.format, "format", "its version is not that of the format in force")
    require(not state.owed, "release-incomplete", "it falls in the middle of a release")


def _check_cosignatures(policy: Policy, head: Head) -> None:
    names = {each.key: each.name for each in policy.witnesses.list}
    for keys in (
        [each.key for each in head.cosignatures],
        [each.key.id for each in head.ml_dsa_cosignatures],
    ):
        require(is_ascending(keys), "head", "its cosignatures are unsorted or repeated")
        require(names.keys() >= set(keys), "head", "a cosigner is not a witness")
    for each in head.cosignatures:
        message = f"cosignature/v1\ntime {each.seconds}\n".encode() + head.checkpoint(policy.origin)
        require(is_signed(each.key, message, each.signature), "head", "a cosignature is wrong")
    for long in head.ml_dsa_cosignatures:
        message = head.subtree(policy.origin, names[long.key.id], long.seconds)
        signed = isinstance(long.key, MlDsa44) and long.key.has_signed(message, long.signature)
        require(signed, "head", "an ML-DSA cosignature is wrong")
    require(head.cosigners >= policy.witnesses.threshold, "head", "too few witnesses cosigned it")
