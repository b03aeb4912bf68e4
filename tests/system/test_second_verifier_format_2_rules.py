"""The Python verifier, on small ledgers that meet or break the rules of section 17. No test needs Rust."""

import dataclasses
import io

import pytest
from blake3 import blake3
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from forger import VERIFIER, Forger
from nacl.signing import SigningKey
from second_verifier import annexes, bodies, corrections, findings, policy, seals, values
from second_verifier.codec import DAY_MS, FORMAT_2, FORMAT_2_MARKER, decode, encode
from second_verifier.decisions import Decision
from second_verifier.entries import Entry, MlDsaCosignature, Statement
from second_verifier.failure import Invalid
from second_verifier.long_keys import P256, MlDsa44
from second_verifier.procedures import Attempt
from second_verifier.settings import Mandate, Settings
from second_verifier.snapshots import lineage_state
from second_verifier.subjects import parse_subject
from second_verifier.verify import verify

EXAMPLE = (VERIFIER.parent / "vectors" / "example.bin").read_bytes()
SHA256, BLAKE3 = "sha256:" + "11" * 32, "blake3:" + "22" * 32
FILE = f"{SHA256}+{BLAKE3}"
P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


class Ledger(Forger):
    """The worked example's ledger, upgraded. Its secret keys are the digests of their holders' names."""

    def __init__(self):
        super().__init__(None, EXAMPLE)
        self.now = self.state.last_time
        asking = dataclasses.replace(
            self.state.policy, evidence=self.state.policy.evidence | {FORMAT_2_MARKER: frozenset()}
        )
        self.enact(bodies.Policy(asking))
        self.add("node", bodies.Upgraded())
        self.head = dataclasses.replace(self.head, version=FORMAT_2)

    def key(self, name):
        return SigningKey(blake3(name.encode()).digest())

    def add(self, author, body, finding=None, **extras):
        state, key = self.state, self.key(author)
        version = FORMAT_2 if isinstance(body, bodies.Upgraded) else state.format
        start = version, self.head.ledger, state.size.to_bytes(16), self.now, bytes(key.verify_key)
        draft = Statement(*start, body, bytes(64), **extras)
        statement = dataclasses.replace(draft, signature=key.sign(draft.signed_bytes).signature)
        place = version, state.size, state.last_hash, self.now
        self._append(Entry(*place, statement, finding, bytes(32), classes=state.classes_for(body)))
        return self.entries[-1].citation

    def propose(self, change):
        return self.add("legal", bodies.Proposed(self.state.enactments[-1].id, change)).digest

    def enact(self, change):
        proposal = self.propose(change)
        for governor in ("legal", "platform"):
            self.add(governor, bodies.ProposalApproved(proposal))
        self.now += self.state.policy.amendment.delay_ms
        if isinstance(change, bodies.Correction):
            return self.add("legal", bodies.Corrected(proposal, change.value))
        procedure = change.value if isinstance(change, bodies.Procedure) else None
        return self.add("legal", bodies.Enacted(proposal, procedure))

    def template(self, name):
        return self.state.policy.template_hash(name)

    def issue(self, *names, template="two-person", origin=None, **extras):
        subjects, term = tuple(map(parse_subject, names)), self.state.enactments[-1].id
        start = subjects, values.Everything(), term, self.template(template), "harmful", ()
        author = "node" if origin else "security"
        return self.add(author, bodies.Issued(*start, origin or values.Authority()), **extras)

    def violate(self, name):
        return self.add("scanner", bodies.Violation(parse_subject(name), "seen", (), None))

    def supersede(self, old, new, *remedies):
        subjects = parse_subject(old), parse_subject(new)
        return self.add("security", bodies.Superseded(*subjects, self.state.size, remedies, ""))

    def verdict(self, quarantine, aim):
        return Attempt(self.state, self.state.cited(quarantine), aim, self.now).verdict()

    def lacks(self, quarantine):
        return [(each.template, type(each.need)) for each in self.verdict(quarantine, values.Lift()).missing]

    def grant(self, quarantine, *names):
        terms = values.Terms(frozenset(map(parse_subject, names)), frozenset(), frozenset(), None)
        basis = self.state.cited(quarantine).basis
        approval = bodies.ExceptionApproved(quarantine, basis, terms, "")
        grounds = tuple(self.add(name, approval).index for name in ("legal", "platform"))
        self.add("node", bodies.ExceptionAttempted(quarantine, terms), findings.Finding(self.now, ()))
        return self.add("node", bodies.Excepted(quarantine, terms, grounds, None))

    def release(self, quarantine, outcome):
        """Releases a quarantine whose procedure is met."""
        verdict = self.verdict(quarantine, outcome)
        self.add("node", bodies.ReleaseAttempted(quarantine, outcome), findings.Finding(self.now, ()))
        self.add(
            "node", bodies.Released(quarantine, outcome, tuple(sorted(verdict.grounds)), verdict.not_before)
        )

    def correct(self, correction):
        return self.enact(bodies.Correction(correction))

    def state_of(self, name, size=None, time=None):
        (key,) = parse_subject(name).keys
        return lineage_state(self.state, key, size or self.state.size, time or self.now)

    def holders(self, name, size=None, clock=None):
        return Decision(self.state, request(name), size or self.state.size, clock or self.now).holders()

    def broken_rule(self):
        """The rule that the last entry breaks, or None if the whole export is valid."""
        try:
            verify(io.BufferedReader(io.BytesIO(self.export())), self.head.ledger)
        except Invalid as invalid:
            assert invalid.place == f"entry {self.state.size - 1}", invalid
            return invalid.rule
        return None


def request(name):
    return values.Request((parse_subject(name),), "install", None, None, frozenset())


@pytest.fixture
def ledger():
    return Ledger()


@pytest.mark.parametrize(
    ("held", "freed", "asked", "is_allowed"),
    [
        (FILE, SHA256, FILE, True),
        (FILE, SHA256, BLAKE3, False),
        (FILE, f"{SHA256}+blake3:{'33' * 32}", FILE, False),
        ("pkg:npm/a", "pkg:npm/a@1.0.0", "pkg:npm/a@1.0.0", True),
        ("pkg:npm/a", "pkg:npm/a@1.0.0", "pkg:npm/a@1.0.1", False),
        ("action:install", "pkg:npm/a", "pkg:npm/a@1.0.0", True),
        ("pkg:npm/a@1.0.0", "pkg:npm/a", "pkg:npm/a@1.0.0", False),
        ("range:pkg:npm/a@vers:npm/*", "pkg:npm/a", "pkg:npm/a@1.0.0", False),
    ],
)
def test_what_an_exception_frees(ledger, held, freed, asked, is_allowed):
    quarantine = ledger.issue(held)
    granted = ledger.grant(quarantine, freed)
    assert ledger.holders(asked, granted.index) == (quarantine.index,)
    assert ledger.holders(asked) == (() if is_allowed else (quarantine.index,))
    assert ledger.broken_rule() is None


@pytest.mark.parametrize(
    ("violator", "is_ended"),
    [
        ("pkg:npm/a@1.0.0", True),
        ("pkg:npm/a", True),
        ("range:pkg:npm/a@vers:npm/<2.0.0", True),
        ("range:pkg:npm/a@vers:npm/>2.0.0", False),
        ("pkg:npm/a@1.0.1", False),
    ],
)
def test_which_violations_end_an_exception(ledger, violator, is_ended):
    quarantine = ledger.issue("pkg:npm/a")
    ledger.grant(quarantine, "pkg:npm/a@1.0.0")
    violation = ledger.violate(violator)
    assert bool(ledger.holders("pkg:npm/a@1.0.0")) == is_ended
    assert not ledger.holders("pkg:npm/a@1.0.0", violation.index)
    ledger.add("legal", bodies.ExceptionEnded(quarantine, ledger.entries[-2].citation, "done"))
    assert ledger.broken_rule() == ("unknown-exception" if is_ended else None)


@pytest.mark.parametrize(
    ("parts", "rule"),
    [
        ((policy.Quorum("approver", 1, 1), policy.Quiet(1)), None),
        ((), "own-procedure"),
        ((policy.Quiet(1),) * 9, "own-procedure"),
        ((policy.Quiet(0),), "own-procedure"),
        ((policy.Quorum("approver", 4, 0),), "own-procedure"),
        ((policy.Quorum("approver", 1, 2),), "own-procedure"),
        ((policy.Review(1),), "own-procedure"),
    ],
)
def test_the_parts_of_an_own_procedure(ledger, parts, rule):
    ledger.issue("id:a/b", annex=annexes.Procedure(parts))
    assert ledger.broken_rule() == rule


def test_a_sweep_changes_what_the_rules_read_but_no_snapshot(ledger):
    quarantine = ledger.issue("id:a/b", annex=annexes.Procedure((policy.Quiet(DAY_MS),)))
    ledger.add("security", bodies.Extended(quarantine, ledger.now + DAY_MS))
    ledger.approve("legal", quarantine)
    ledger.approve("platform", quarantine)
    assert ledger.lacks(quarantine) == [
        ("its own procedure", findings.Quiet),
        ("two-person", findings.Extension),
    ]
    (key,), size = parse_subject("id:a/b").keys, ledger.state.size
    before = lineage_state(ledger.state, key, size, ledger.now)
    author = bytes(ledger.key("security").verify_key)
    ledger.enact(
        bodies.Correction(corrections.Sweep(author, 0, size - 1, size, ledger.template("federated")))
    )
    assert ledger.lacks(quarantine) == [("federated", findings.Approvals), ("federated", findings.Members)]
    assert lineage_state(ledger.state, key, ledger.state.size, ledger.now).quarantines == before.quarantines
    ledger.enact(bodies.Procedure(values.ProcedureChange(quarantine, ledger.template("two-person"))))
    assert ledger.lacks(quarantine) == [("two-person", findings.Approvals)]
    assert ledger.broken_rule() is None


def test_a_later_entry_changes_no_earlier_state(ledger):
    subject = parse_subject(SHA256)
    (key,), states = subject.keys, []

    def remember():
        states.append(lineage_state(ledger.state, key, ledger.state.size, ledger.now))

    remember()
    quarantine = ledger.issue(FILE)
    ledger.add("security", bodies.Classified(subject, "odd"))
    superseded = ledger.supersede(SHA256, "id:a/b", quarantine)
    ledger.grant(quarantine, SHA256)
    remember()
    ledger.violate(SHA256)
    for correction in (
        corrections.Declassify(subject, "odd"),
        corrections.AnnulSupersession(superseded),
        corrections.AnnulPair(b"\x11" * 32, b"\x22" * 32),
    ):
        ledger.enact(bodies.Correction(correction))
        remember()
    empty, full, *_, corrected = states
    assert (empty.tip, empty.quarantines) == (key, ())
    assert full.classes and full.replacement and full.quarantines[0].exceptions
    assert not (corrected.classes or corrected.replacement or corrected.annulled or full.annulled_pairs)
    assert corrected.annulled_pairs == {parse_subject(FILE)} and not corrected.quarantines[0].supersessions
    for each in states:
        ledger.propose(bodies.Correction(corrections.Snapshot(subject, each.size, ledger.now, each.hash)))
    assert ledger.broken_rule() is None


@pytest.mark.parametrize(
    ("held", "freed", "violator", "is_ended"),
    [
        (FILE, SHA256, BLAKE3, True),
        ("action:install", "id:a/b", "action:install", True),
        ("action:install", "id:a/b", "id:a/c", False),
    ],
)
def test_a_violation_under_another_name_ends_an_exception(ledger, held, freed, violator, is_ended):
    quarantine = ledger.issue(held)
    ledger.grant(quarantine, freed)
    ledger.violate(violator)
    assert bool(ledger.holders(freed)) == is_ended
    assert ledger.broken_rule() is None


def test_a_verification_serves_for_one_grant(ledger):
    quarantine = ledger.issue("pkg:npm/a", template="remediated")
    ledger.supersede("pkg:npm/a@1.0.0", "pkg:npm/a@2.0.0", quarantine)
    terms = values.Terms(frozenset({parse_subject("pkg:npm/a@2.0.0")}), frozenset(), frozenset(), None)
    evidence = values.Evidence("remediation", "scanned", {}, None)
    verification = bodies.EvidenceAdded(quarantine, ledger.state.size, evidence)
    ledger.add("legal", verification)
    verdict = ledger.verdict(quarantine, terms)
    ledger.add("node", bodies.ExceptionAttempted(quarantine, terms), findings.Finding(ledger.now, ()))
    ledger.add("node", *verdict.antecedents)
    granted = ledger.add("node", bodies.Excepted(quarantine, terms, tuple(sorted(verdict.grounds)), None))
    ledger.add("legal", bodies.ExceptionEnded(quarantine, granted, "harmful too"))
    ledger.add("platform", verification)
    assert [type(each.need) for each in ledger.verdict(quarantine, terms).missing] == [findings.Verification]
    assert ledger.broken_rule() is None


@pytest.mark.parametrize(("name", "listing"), [("pkg:npm/a@1.0.0", "VERSIONS"), (FILE, "EXCEPTIONS")])
def test_a_snapshot_of_a_listing_that_its_subject_lacks(ledger, name, listing):
    snapshot = corrections.Snapshot(parse_subject(name), 1, 0, bytes(32))
    ledger.propose(bodies.Correction(corrections.ListingSnapshot(corrections.Listing[listing], snapshot)))
    assert ledger.broken_rule() == "snapshot"


def test_an_annulment_cannot_bring_back_a_cycle(ledger):
    ledger.supersede("id:a/1", "id:a/2")
    latest = ledger.supersede("id:a/1", "id:a/3")
    ledger.supersede("id:a/2", "id:a/1")
    ledger.propose(bodies.Correction(corrections.AnnulSupersession(latest)))
    assert ledger.broken_rule() == "supersession-cycle"


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        (bodies.Format(1, b""), "later-format"),
        (bodies.Format(2, b""), "later-format"),
        (bodies.Correction(corrections.EndLingering(values.Citation(1, bytes(32)), 1)), "unknown-quarantine"),
        (bodies.Correction(corrections.Declassify(parse_subject(FILE), "odd")), "no-change"),
        (bodies.Correction(corrections.AnnulPair(bytes(32), bytes(32))), "no-change"),
        (bodies.Correction(corrections.AnnulSupersession(values.Citation(1, bytes(32)))), "no-change"),
        (bodies.Correction(corrections.Snapshot(parse_subject(FILE), 1, 0, bytes(32))), "snapshot"),
    ],
)
def test_a_change_that_cannot_be_proposed(ledger, change, rule):
    ledger.propose(change)
    assert ledger.broken_rule() == rule


def test_a_governor_approves_once(ledger):
    proposal = ledger.propose(bodies.Format(3, b""))
    for _ in range(2):
        ledger.add("legal", bodies.ProposalApproved(proposal))
    assert ledger.broken_rule() == "already-approved"


@pytest.mark.parametrize(
    ("settings", "rule"),
    [
        (Settings(known_ms=5001), None),
        (Settings(), "no-change"),
        (Settings(known_ms=5000), "policy"),
        (Settings(keys=frozenset({MlDsa44(bytes(1312))})), "policy"),
        (Settings(keys=frozenset({P256(b"\2" + b"\xff" * 32)})), "policy"),
        (Settings(mandates={"nobody": Mandate(None, None, True, True, True, True)}), "policy"),
        (Settings(mandates={"legal": Mandate(frozenset({"range"}), None, True, True, True, True)}), "policy"),
    ],
)
def test_which_settings_are_valid(ledger, settings, rule):
    ledger.propose(bodies.PolicyWithSettings(ledger.state.policy, settings))
    assert ledger.broken_rule() == rule


@pytest.mark.parametrize(
    ("deed", "rule"),
    [
        (lambda ledger: ledger.issue(FILE, "range:pkg:npm/a@vers:npm/*"), None),
        (lambda ledger: ledger.violate("pkg:pypi/a"), None),
        (lambda ledger: ledger.issue("pkg:pypi/a"), "mandate"),
        (lambda ledger: ledger.issue(FILE, annex=annexes.Procedure((policy.Quiet(1),))), "mandate"),
        (lambda ledger: ledger.supersede("pkg:npm/a@1.0.0", "pkg:npm/a@2.0.0"), "mandate"),
        (lambda ledger: ledger.add("security", bodies.Classified(parse_subject(FILE), "odd")), "mandate"),
    ],
)
def test_a_mandate_outlasts_a_plain_amendment(ledger, deed, rule):
    mandate, current = Mandate(frozenset({"digest", "pkg:npm"}), None, *[False] * 4), ledger.state.policy
    ledger.enact(
        bodies.PolicyWithSettings(current, Settings(mandates={"security": mandate, "scanner": mandate}))
    )
    ledger.enact(bodies.Policy(dataclasses.replace(current, consumers=frozenset({"ci"}))))
    deed(ledger)
    assert ledger.broken_rule() == rule


def test_a_new_issuer_cannot_cite_an_older_policy(ledger):
    older = ledger.state.enactments[-1]
    promoted = dataclasses.replace(older.policy.authorities["scanner"], roles=frozenset({"issuer"}))
    authorities = older.policy.authorities | {"scanner": promoted}
    ledger.enact(bodies.Policy(dataclasses.replace(older.policy, authorities=authorities)))
    ledger.add("scanner", dataclasses.replace(ledger.entries[1].statement.body, policy=older.id))
    assert ledger.broken_rule() == "not-issuer-then"


@pytest.mark.parametrize(
    ("salts", "is_lifted", "rule"),
    [
        ((bytes(32),), False, None),
        ((bytes(32),), True, "feedback-count"),
        ((), False, "feedback-count"),
        ((b"x" * 32,), False, "feedback-count"),
        ((bytes(32),) * 2, False, "feedback-count"),
    ],
)
def test_feedback_on_a_hidden_actor(ledger, salts, is_lifted, rule):
    quarantine = ledger.issue("id:a/b")
    cause = values.Quarantined((quarantine.index,))
    refusal = values.Refusal(ledger.now, ledger.state.size, request("id:a/b"), cause, 3)
    if is_lifted:
        ledger.lift(quarantine, ledger.approve("legal", quarantine), ledger.approve("platform", quarantine))
    beside = annexes.Beside(blake3(bytes(32) + b"intern").digest(), None)
    refused = ledger.add(
        "node", bodies.Refused(None, (refusal,), 0), annex=annexes.Refusals(annexes.Node(), (beside,))
    )
    origin = values.Feedback(0, (values.Counted(refused.index, 0),))
    ledger.issue("actor:intern", origin=origin, annex=annexes.Salts(salts))
    assert ledger.broken_rule() == rule


@pytest.mark.parametrize(("siblings", "rule"), [(20, None), (21, "encoding")])
def test_the_longest_path(ledger, siblings, rule):
    ledger.issue("id:a/b", path=(seals.Left(bytes(32)),) * siblings)
    assert ledger.broken_rule() == rule


def test_a_p256_signature_is_within_the_groups_order_and_its_key_is_compressed():
    secret = ec.derive_private_key(7, ec.SECP256R1())
    compressed, uncompressed = (
        P256(secret.public_key().public_bytes(serialization.Encoding.X962, form))
        for form in (serialization.PublicFormat.CompressedPoint, serialization.PublicFormat.UncompressedPoint)
    )
    r, s = utils.decode_dss_signature(secret.sign(b"said", ec.ECDSA(hashes.SHA256())))
    for each, is_valid in [(s, True), (P256_ORDER - s, True), (0, False), (P256_ORDER, False)]:
        assert compressed.has_signed(b"said", r.to_bytes(32) + each.to_bytes(32)) == is_valid
    assert not uncompressed.has_signed(b"said", r.to_bytes(32) + s.to_bytes(32))
    assert not MlDsa44(bytes(1312)).has_signed(b"said", b"too short")


def test_a_set_of_subjects_sorts_by_variant_and_then_by_field():
    ascending = [FILE, "ff" * 32, SHA256, "blake3:" + "00" * 32, "pkg:npm/aa", "pkg:npm/b", "id:a/b"]
    terms = values.Terms(frozenset(map(parse_subject, ascending)), frozenset(), frozenset(), None)
    alone = [encode(dataclasses.replace(terms, subjects={parse_subject(each)}))[8:-17] for each in ascending]
    count, rest = encode(terms)[:8], encode(terms)[-17:]
    assert decode(values.Terms, count + b"".join(alone) + rest) == terms
    with pytest.raises(Invalid):
        decode(values.Terms, count + b"".join(reversed(alone)) + rest)


@pytest.mark.parametrize(("length", "rule"), [(65_535, "head"), (65_536, "encoding")])
def test_the_longest_head(ledger, length, rule):
    """The padding is no witness's cosignature, so a head that is short enough fails later."""

    def padded(count):
        padding = MlDsaCosignature(MlDsa44(bytes(1312)), 0, bytes(count))
        return dataclasses.replace(ledger.head, ml_dsa_cosignatures=(padding,))

    ledger.head = padded(length - len(encode(padded(0))))
    with pytest.raises(Invalid) as raised:
        verify(io.BufferedReader(io.BytesIO(ledger.export())), ledger.head.ledger)
    assert raised.value.rule == rule


@pytest.mark.parametrize(("count", "rule"), [(16, None), (17, "policy")])
def test_the_most_ml_dsa_keys(ledger, count, rule):
    keys = [MlDsa44(bytes([number]) * 1312) for number in range(count)]
    witnesses = tuple(policy.Witness(f"w{number:02}", key.id, None) for number, key in enumerate(keys))
    point = ec.derive_private_key(7, ec.SECP256R1()).public_key()
    uncounted = P256(
        point.public_bytes(serialization.Encoding.X962, serialization.PublicFormat.CompressedPoint)
    )
    current = ledger.state.policy
    scanner = dataclasses.replace(current.authorities["scanner"], keys=frozenset({uncounted.id}))
    proposed = dataclasses.replace(
        current,
        witnesses=policy.Witnesses(0, witnesses),
        authorities=current.authorities | {"scanner": scanner},
    )
    ledger.propose(bodies.PolicyWithSettings(proposed, Settings(keys=frozenset({*keys, uncounted}))))
    assert ledger.broken_rule() == rule


def test_no_mandate_limits_ending_an_exception(ledger):
    quarantine = ledger.issue("pkg:npm/a")
    granted = ledger.grant(quarantine, "pkg:npm/a@1.0.0")
    mandate = Mandate(frozenset({"digest"}), None, *[False] * 4)
    ledger.enact(bodies.PolicyWithSettings(ledger.state.policy, Settings(mandates={"legal": mandate})))
    ledger.add("legal", bodies.ExceptionEnded(quarantine, granted, "harmful too"))
    assert ledger.broken_rule() is None
    ledger.approve("legal", quarantine)
    assert ledger.broken_rule() == "mandate"


@pytest.mark.parametrize(
    ("held", "rule"),
    [
        ("pkg:npm/a@1.0.0", None),
        ("pkg:npm/a", None),
        ("range:pkg:npm/a@vers:npm/<2.0.0", None),
        ("pkg:npm/b@1.0.0", "feedback-count"),
        ("action:install", "feedback-count"),
    ],
)
def test_a_refusal_counts_only_against_the_artifact_that_caused_it(ledger, held, rule):
    per_artifact = policy.FeedbackRule(policy.Counting.REFUSALS, policy.Per.ARTIFACT, 3, DAY_MS, "two-person")
    ledger.enact(bodies.Policy(dataclasses.replace(ledger.state.policy, feedback=(per_artifact,))))
    cause = values.Quarantined((ledger.issue(held).index,))
    subjects = parse_subject("pkg:npm/a@1.0.0"), parse_subject("pkg:npm/b@1.0.0")
    asked = values.Request(subjects, "install", None, None, frozenset())
    refusal = values.Refusal(ledger.now, ledger.state.size, asked, cause, 3)
    refused = ledger.add("node", bodies.Refused(None, (refusal,), 0))
    ledger.issue("pkg:npm/a@1.0.0", origin=values.Feedback(0, (values.Counted(refused.index, 0),)))
    assert ledger.broken_rule() == rule


@pytest.mark.parametrize(("old", "rule"), [("pkg:npm/a@1.0.0", None), ("pkg:npm/a@2.0.0", "remedies")])
def test_a_named_range_reaches_the_versions_that_it_contains(ledger, old, rule):
    ledger.supersede(old, "pkg:npm/a@3.0.0", ledger.issue("range:pkg:npm/a@vers:npm/<2.0.0"))
    assert ledger.broken_rule() == rule


@pytest.mark.parametrize(
    ("freed", "rule"),
    [
        ("pkg:docker/a@1?repository_url=example.org", None),
        ("pkg:generic/a%3Fb%23c@1", None),
        ("pkg:docker/a@1?arch=arm64&repository_url=example.org", "exception-terms"),
        ("pkg:oci/a@1?repository_url=example.org", "exception-terms"),
        ("pkg:npm/a?arch=arm64", "exception-terms"),
        ("pkg:npm/a@1.0.0#lib", "exception-terms"),
    ],
)
def test_an_exception_names_no_part_of_a_package_that_its_key_ignores(ledger, freed, rule):
    quarantine = ledger.issue(freed)
    terms = values.Terms(frozenset({parse_subject(freed)}), frozenset(), frozenset(), None)
    ledger.add("legal", bodies.ExceptionApproved(quarantine, quarantine, terms, ""))
    assert ledger.broken_rule() == rule


@pytest.mark.parametrize(("other", "rule"), [("pkg:npm/b", None), ("pkg:pypi/b", "mandate")])
def test_a_mandate_covers_all_that_a_remedied_quarantine_names(ledger, other, rule):
    quarantine = ledger.issue("pkg:npm/a@1.0.0", other)
    mandate = Mandate(frozenset({"pkg:npm"}), None, *[True] * 4)
    ledger.enact(bodies.PolicyWithSettings(ledger.state.policy, Settings(mandates={"security": mandate})))
    ledger.supersede("pkg:npm/a@1.0.0", "pkg:npm/a@2.0.0", quarantine)
    assert ledger.broken_rule() == rule


@pytest.mark.parametrize(
    ("old", "new", "with_settings", "rule"),
    [
        ("scanner", "probe", False, "policy"),
        ("scanner", "Scanner", False, "policy"),
        ("scanner", "probe", True, None),
        ("scanner", None, False, None),
        ("security", "probe", False, None),
    ],
)
def test_a_new_name_sheds_no_mandate_unseen(ledger, old, new, with_settings, rule):
    current, mandate = ledger.state.policy, Mandate(None, None, *[False] * 4)
    ledger.enact(bodies.PolicyWithSettings(current, Settings(mandates={"scanner": mandate})))
    authorities = dict(current.authorities)
    moved = authorities.pop(old)
    renamed = dataclasses.replace(current, authorities=authorities | ({new: moved} if new else {}))
    ledger.propose(
        bodies.PolicyWithSettings(renamed, Settings()) if with_settings else bodies.Policy(renamed)
    )
    assert ledger.broken_rule() == rule


@pytest.fixture
def lingering(ledger):
    """A quarantine of `id:a/b` that was narrowed and then lifted, so that two scopes linger on it."""
    quarantine = ledger.issue("id:a/b", template="cool-off")
    ledger.now += 3 * DAY_MS
    ledger.release(quarantine, values.Narrow(values.Only(frozenset({"install"}), frozenset())))
    ledger.release(quarantine, values.Lift())
    return quarantine


@pytest.mark.parametrize(
    ("ended", "scopes", "rule"),
    [
        (0, 0, "no-change"),
        (0, 3, "no-change"),
        (0, 2, None),
        (1, 2, None),
        (1, 1, "no-change"),
        (2, 1, "no-change"),
    ],
)
def test_which_lingering_scope_can_be_ended(ledger, lingering, ended, scopes, rule):
    if ended:
        ledger.correct(corrections.EndLingering(lingering, ended))
    ledger.propose(bodies.Correction(corrections.EndLingering(lingering, scopes)))
    assert ledger.broken_rule() == rule


def test_two_proposals_cannot_end_one_lingering_scope(ledger, lingering):
    correction = corrections.EndLingering(lingering, 1)
    proposal = ledger.propose(bodies.Correction(correction))
    for governor in ("legal", "platform"):
        ledger.add(governor, bodies.ProposalApproved(proposal))
    ledger.correct(correction)
    ledger.add("legal", bodies.Corrected(proposal, correction))
    assert ledger.broken_rule() == "no-change"


def test_a_scope_stops_lingering_only_from_its_correction_on(ledger, lingering):
    end, clock = ledger.now, ledger.now - 1
    first, second = (ledger.correct(corrections.EndLingering(lingering, each)).index for each in (1, 2))
    for size, ends in [(first, [end, end]), (first + 1, [0, end]), (second, [0, end])]:
        (kept,) = ledger.state_of("id:a/b", size, clock).quarantines
        assert [each.until for each in kept.lingering] == ends
        assert ledger.holders("id:a/b", size, clock) == (lingering.index,)
    assert not ledger.holders("id:a/b", clock=clock)
    assert not ledger.state_of("id:a/b", time=clock).quarantines
    assert ledger.broken_rule() is None


def test_a_state_keeps_one_replacement_and_the_annulments_after_it(ledger):
    first, second, third, fourth = (ledger.supersede("id:a/0", f"id:a/{each}") for each in range(1, 5))
    _, last, later = (ledger.correct(corrections.AnnulSupersession(each)) for each in (first, fourth, third))
    state = ledger.state_of("id:a/0")
    assert (state.replacement.index, state.replacement.new.text) == (second.index, "id:a/2")
    annulled = [(each.supersession, each.annulment) for each in state.annulled]
    assert annulled == [(fourth.index, last.index), (third.index, later.index)]
    assert ledger.state_of("id:a/0", last.index).replacement.index == fourth.index
    ledger.correct(corrections.AnnulSupersession(second))
    state = ledger.state_of("id:a/0")
    assert (state.replacement, state.annulled) == (None, ())
    assert ledger.broken_rule() is None


def test_a_state_keeps_an_annulled_pair_only_with_its_quarantine(ledger):
    quarantine = ledger.issue(FILE, "id:a/b")
    ledger.correct(corrections.AnnulPair(b"\x11" * 32, b"\x22" * 32))
    assert ledger.state_of(SHA256).annulled_pairs == {parse_subject(FILE)}
    assert not ledger.state_of("id:a/b").annulled_pairs
    ledger.lift(quarantine, ledger.approve("legal", quarantine), ledger.approve("platform", quarantine))
    assert not ledger.state_of(SHA256).annulled_pairs
    assert ledger.broken_rule() is None


def test_a_malformed_request_comes_before_every_rule(ledger):
    asked = dataclasses.replace(request("id:a/b"), action="Install")
    ledger.add(
        "stranger", bodies.Refused(None, (values.Refusal(ledger.now, 1, asked, values.StaleHead(), 1),), 0)
    )
    assert ledger.broken_rule() == "encoding"
