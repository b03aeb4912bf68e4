"""Fills a served ledger with many statements at once, signed here as `ana`."""

import base64
import dataclasses
import time
import uuid

from forger import key_in, records
from second_verifier import bodies, codec, subjects, values
from second_verifier.crypto import domain, keyed_hash

BODY_BYTES_MAX = 3 << 20


class Crowd:
    def __init__(self, site, node):
        """`node` is the site's server, with a token that may decide and audit."""
        self.site, self.node, self.key = site, node, key_in(site, "ana")
        self.policy = records(node.get("/api/v1/export").body)[1].statement.body.policy
        term = node.get("/api/v1/policy").json()
        self.policy_id = bytes.fromhex(term["id"])
        self.templates = {name: bytes.fromhex(digest) for name, digest in term["templates"].items()}

    def say(self, said, times=1):
        """Records each body that many times, and returns the citations."""
        encoded = [codec.encode(body, bodies.Body) for body in said]
        statements = [self._sign(body) for body in encoded for _ in range(times)]
        return self._post("/api/v1/statements", "statements", statements)

    def _sign(self, body):
        """`body` is already encoded, which for a large one takes far longer than signing."""
        now = (time.time_ns() // 10**6).to_bytes(8, "little")
        ledger = bytes.fromhex(self.site.ledger_id)
        unsigned = b"\1\0" + ledger + uuid.uuid4().bytes + now + bytes(self.key.verify_key) + body
        return unsigned + self.key.sign(domain("statement") + keyed_hash("statement", unsigned)).signature

    def _post(self, path, field, items):
        encoded = [base64.b64encode(item).decode() for item in items]
        step = min(1000, BODY_BYTES_MAX // max(map(len, encoded)))
        receipts = []
        for start in range(0, len(encoded), step):
            body = {field: encoded[start : start + step]}
            answer = self.node.server.fetch("POST", path, body, self.node.token, timeout=300)
            assert answer.status == 200, answer.body
            receipts += answer.json()["receipts"]
        return [values.Citation(each["index"], bytes.fromhex(each["digest"])) for each in receipts]

    def issue(self, names):
        """One quarantine for each name."""
        terms = (
            values.Everything(),
            self.policy_id,
            self.templates["two-person"],
            "crowded",
            (),
            values.Authority(),
        )
        return self.say(bodies.Issued((subjects.parse_subject(name),), *terms) for name in names)

    def propose_procedures(self, quarantines):
        changes = (values.ProcedureChange(each, self.templates["cool-off"]) for each in quarantines)
        return self.say(bodies.Proposed(self.policy_id, bodies.Procedure(change)) for change in changes)

    def propose_large_policies(self, count):
        """Each takes about 58,000 bytes."""
        consumers = self.policy.consumers | {f"{number:0128}" for number in range(420)}
        change = bodies.Policy(dataclasses.replace(self.policy, consumers=consumers))
        return self.say([bodies.Proposed(self.policy_id, change)], count)

    def report_violations(self, name, count, note_bytes=0):
        evidence = (
            (values.Evidence("attestation", "x" * (note_bytes // 4), {}, None),) * 4 if note_bytes else ()
        )
        return self.say([bodies.Violation(subjects.parse_subject(name), "seen", evidence, None)], count)

    def refuse(self, name, quarantine, actor, count):
        """Each refusal gets an entry of its own."""
        request = values.Request((subjects.parse_subject(name),), "install", actor, None, frozenset())
        cause, now = values.Quarantined((quarantine.index,)), time.time_ns() // 10**6
        refusals = (
            values.Refusal(now - number, quarantine.index + 1, request, cause, 1) for number in range(count)
        )
        batches = [codec.encode(bodies.Refused(None, (refusal,), 0)) for refusal in refusals]
        return [self._post("/api/v1/refusals", "batches", [batch])[0] for batch in batches]
