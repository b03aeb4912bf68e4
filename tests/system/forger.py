"""A dishonest operator, who holds every key of a scratch ledger and signs whatever they like.

It builds on the second verifier's types and trees, so that links, roots and signatures are right and only
the rules can catch a forgery.
"""

import base64
import dataclasses
import io
import sys

from harness import ROOT
from nacl.signing import SigningKey

VERIFIER = ROOT / "ledger-format" / "second-verifier"
sys.path.insert(0, str(VERIFIER))

from second_verifier import bodies, codec, entries, exports, findings, state, values
from second_verifier.failure import Invalid
from second_verifier.verify import verify


def records(export):
    return list(exports.read_export(io.BufferedReader(io.BytesIO(export))))


def first_fault(export, ledger):
    """The place and the broken rule, or None for a valid export. `ledger` is in hex."""
    try:
        verify(io.BufferedReader(io.BytesIO(export)), bytes.fromhex(ledger))
    except Invalid as invalid:
        return invalid.place, invalid.rule
    return None


def binary_export(head, following):
    """`following` holds the entries and the content, in order."""
    frames = [(b"S", bytes(8) + codec.encode(head))]
    for record in following:
        is_entry = isinstance(record, entries.Entry)
        frames.append((b"E", record.encoded) if is_entry else (b"C", record.digest + record.data))
    frames.append((b"Z", sum(tag == b"C" for tag, _ in frames).to_bytes(8, "little")))
    return b"\x89LAZARET\1\0" + b"".join(tag + len(data).to_bytes(4, "little") + data for tag, data in frames)


def key_in(site, name):
    (path,) = site.folder.glob(".lazaret/keys/node-*.key" if name == "node" else name)
    pkcs8 = base64.b64decode("".join(path.read_text().splitlines()[1:-1]))
    return SigningKey(pkcs8[16:48])


def signed(key, ledger, statement_id, time, body):
    draft = entries.Statement(1, ledger, statement_id, time, bytes(key.verify_key), body, bytes(64))
    return dataclasses.replace(draft, signature=key.sign(draft.signed_bytes).signature)


class Forger:
    def __init__(self, site, export):
        self.site, self.state, self.entries = site, state.State(), []
        start, *rest = records(export)
        self.head = start.head
        for entry in rest:
            if isinstance(entry, entries.Entry):
                self._append(entry)

    def key(self, name):
        return key_in(self.site, name)

    def add(self, author, body, finding=None):
        """Returns the new entry's citation."""
        index, time = self.state.size, self.state.last_time
        statement = signed(self.key(author), self.head.ledger, index.to_bytes(16), time, body)
        self._append(entries.Entry(1, index, self.state.last_hash, time, statement, finding, bytes(32)))
        return self.entries[-1].citation

    def approve(self, author, quarantine, outcome=None):
        basis = self.state.cited(quarantine).basis
        return self.add(author, bodies.Approved(quarantine, basis, outcome or values.Lift(), "")).index

    def amend(self, policy):
        proposed = bodies.Proposed(self.state.enactments[-1].id, bodies.Policy(policy))
        proposal = self.add("ana", proposed).digest
        for governor in ("ana", "ben"):
            self.add(governor, bodies.ProposalApproved(proposal))
        self.add("ana", bodies.Enacted(proposal, None))

    def lift(self, quarantine, *grounds):
        """Claims that nothing is missing. Returns the index of that claim."""
        nothing_missing = findings.Finding(self.state.last_time, ())
        attempt = self.add("node", bodies.ReleaseAttempted(quarantine, values.Lift()), nothing_missing)
        self.add("node", bodies.Released(quarantine, values.Lift(), grounds, None))
        return attempt.index

    def export(self):
        key, chain = self.key("node"), self.state
        head = dataclasses.replace(
            self.head, size=chain.size, last=chain.last_hash, log_root=chain.log.root()
        )
        head = dataclasses.replace(
            head,
            signature=key.sign(head.signed_bytes).signature,
            checkpoint_signature=key.sign(head.checkpoint(chain.policy.origin)).signature,
        )
        return binary_export(head, self.entries)

    def _append(self, entry):
        self.state.apply(entry)
        self.entries.append(dataclasses.replace(entry, state_root=self.state.lineages.root()))
        self.state.link(self.entries[-1])
