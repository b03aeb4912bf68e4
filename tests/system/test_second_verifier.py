"""The Python verifier, against the published vectors, fresh exports, and `lazaret verify` on forgeries."""

import dataclasses
import json
import random
import subprocess
import sys

import pytest
from forger import VERIFIER, Forger, binary_export, first_fault, records
from harness import Site
from second_verifier import bodies, corrections, crypto, entries, policy, values
from second_verifier.failure import Invalid
from second_verifier.subjects import parse_subject

VECTORS = VERIFIER.parent / "vectors"
CHAIN, MATCHING, SIGNATURES = (
    json.loads((VECTORS / f"{name}.json").read_bytes()) for name in ("chain", "matching", "signatures")
)
POLICY = """
[authorities.dee]
keys = ["dee.pub", "dee-spare.pub"]
roles = ["approver"]
member = "north"

[authorities.scanner]
keys = ["scanner.pub"]
roles = ["reporter"]

[templates.federated]
quorum = { role = "approver", threshold = 2, members = 2 }

[templates.brief]
quiet = "1ms"

[templates.either]
any = ["cool-off", "two-person"]

[templates.both]
all = ["two-person", "brief"]

[[feedback]]
count = "violations"
per = "artifact"
threshold = 2
window = "1h"
release = "two-person"
"""


def failure(export, ledger=CHAIN["ledger"]):
    return first_fault(export, ledger)


def command(*arguments):
    line = [sys.executable, "-m", "second_verifier", *map(str, arguments)]
    done = subprocess.run(line, cwd=VERIFIER, capture_output=True, text=True, timeout=120, check=False)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stdout + done.stderr


def exported(site, *options):
    site.run("export", "--out", "export", *options)
    export = (site.folder / "export").read_bytes()
    (site.folder / "export").unlink()
    return export


def founded(folder, version="1"):
    site = Site(folder)
    for name in ("dee", "dee-spare", "scanner", "stranger"):
        site.run("key", "new", name)
    return site.init(POLICY, "--format", version)


def amend(site, *change):
    proposal = site.json("--key", "ana", "policy", "propose", *change)["proposal"]
    for governor, step in [("ana", "approve"), ("ben", "approve"), ("cy", "enact")]:
        site.run("--key", governor, "policy", step, proposal)


def by_name(case):
    return case["name"]


@pytest.mark.parametrize("name", ["chain.bin", "chain.jsonl"])
def test_the_published_chain_is_valid(name):
    code, said = command(VECTORS / name, "--trust", CHAIN["ledger"])
    assert code == 0 and f"size {CHAIN['size']}," in said and "Not checked: " in said


@pytest.mark.parametrize("case", SIGNATURES["cases"], ids=by_name)
def test_signatures_follow_zip_215(case):
    key, message, signature = (bytes.fromhex(case[part]) for part in ("key", "message", "signature"))
    assert crypto.is_signed(key, message, signature) == case["valid"]
    assert crypto.meets_cofactored_equation(key, message, signature) == case["valid"]
    assert crypto.is_sound(key) == case["sound"]


def test_every_pair_of_small_order_encodings_is_a_signature():
    """ZIP-215's own 196 cases: with s = 0, any of the 14 encodings serves as the key and as R."""
    p = 2**255 - 19
    order_eight = int.from_bytes(
        bytes.fromhex("26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"), "little"
    )
    ys = (0, 1, p - 1, p, p + 1, order_eight, p - order_eight)
    points = [(y | sign << 255).to_bytes(32, "little") for y in ys for sign in (0, 1)]
    assert all(crypto.is_signed(key, b"Zcash", r + bytes(32)) for key in points for r in points)
    assert not any(crypto.is_signed(key, b"Zcash", key + (1).to_bytes(32, "little")) for key in points)
    assert not any(map(crypto.is_sound, points))


def test_matching_keys():
    for case in MATCHING["names"]:
        subject = parse_subject(case["name"])
        assert subject.text == case["normal"]
        assert {key.hex() for key in subject.keys} == set(case["keys"]), case["name"]
        assert (subject.package_key and subject.package_key.hex()) == case["package_key"], case["name"]
    for name in MATCHING["refused"]:
        with pytest.raises(Invalid):
            parse_subject(name)


def test_the_command_names_the_place_and_the_cause(tmp_path):
    chain = (VECTORS / "chain.bin").read_bytes()
    lines = (VECTORS / "chain.jsonl").read_text(encoding="utf-8")
    for export, expected in [
        ((VECTORS / "invalid/lift-on-one-approval.bin").read_bytes(), "entry 3: its finding is false"),
        ((VECTORS / "bundle.bin").read_bytes(), "it is a bundle"),
        (chain[:-20], f"entry {CHAIN['size'] - 1}: the export is cut short"),
        (lines.encode()[:-200], "cut short"),
        (lines.replace('"first":0', '"first":5', 1).encode(), "starts at entry 5"),
        (lines.encode("utf-16"), "save it as UTF-8"),
        (lines.encode("cp1252"), "is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n and so on", "not a Lazaret export"),
        (b"[" * 100_000, "not a Lazaret export"),
        (b"", "does not start with a head"),
    ]:
        (tmp_path / "export").write_bytes(export)
        code, said = command(tmp_path / "export", "--trust", CHAIN["ledger"])
        assert code == 1 and expected in said
    code, said = command(VECTORS / "chain.bin", "--trust", "0" * 64)
    assert code == 1 and "another ledger" in said
    assert command(VECTORS / "chain.bin")[0] == 2
    assert command(tmp_path / "absent", "--trust", CHAIN["ledger"])[0] == 2


def test_json_lines_survive_an_editor():
    lines = [json.loads(line) for line in (VECTORS / "chain.jsonl").read_bytes().splitlines()]
    saved = "\r\n\r\n".join(json.dumps(line, sort_keys=True) for line in lines)
    assert failure(saved.encode("utf-8-sig")) is None


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"steals credentials", b"is harmless"),
        (b'{"index":1,"time"', b'{"index":1.0,"time"'),
        (b'{"index":1,"time"', b'{"index":true,"time"'),
        (b'{"index":1,"time"', b'{"index":1,"index":1,"time"'),
        (b'{"index":1,"time"', b'{"index":1,"finding":null,"time"'),
        (b'"kind":"issued",', b""),
    ],
)
def test_a_readable_field_must_agree_with_the_bytes(old, new):
    assert failure((VECTORS / "chain.jsonl").read_bytes().replace(old, new, 1)) == ("entry 1", "encoding")


def test_moved_or_missing_records_fail():
    start, *rest, _ = records((VECTORS / "chain.bin").read_bytes())
    chain = [record for record in rest if isinstance(record, entries.Entry)]
    content = next(record for record in rest if record not in chain)
    assert failure(binary_export(start.head, chain)) is None
    assert failure(binary_export(start.head, chain[:5] + chain[6:])) == ("entry 5", "link")
    assert failure(binary_export(start.head, chain[:-1])) == (f"entry {len(chain) - 1}", "truncated")
    assert failure(binary_export(start.head, [chain[0], content, *chain[1:]]))[1] == "content"
    assert failure(binary_export(start.head, chain) * 2) == ("the end of the file", "encoding")


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """A ledger with every kind of entry that the command line makes in format 1."""
    site = founded(tmp_path_factory.mktemp("story"))

    def signed(author, *arguments, expect=0):
        return site.run("--key", author, *arguments, expect=expect)

    tool, rebuilt, scan = (site.write(name, name) for name in ("tool", "rebuilt", "scan"))
    first = site.issue(tool, "pkg:pypi/Foo_Bar@1.0RC1", "--actions", "execute", "--evidence", scan)
    signed("ana", "widen", first, "--consumers", "ci")
    signed("scanner", "evidence", first, "--kind", "attestation", "--file", rebuilt, "--field", "by=Zoë")
    site.run("check", tool, "--actor", "Builder", expect=1)
    signed("dee", "approve", first)
    signed("ana", "release", first, expect=1)
    signed("scanner", "violation", "pkg:pypi/foo.bar@1rc1", "--reason", "again \x1b[2J")
    site.lift(first, "--keep-actions", "execute")
    site.lift(first)

    signed("ana", "classify", tool, "Übersetzer")
    remediated = site.issue("class:übersetzer", "--release", "remediated")
    signed("ana", "release", remediated, expect=1)
    signed("ana", "supersede", tool, rebuilt)
    signed("ben", "evidence", remediated, "--kind", "remediation", "--note", "rebuilt")
    signed("ana", "release", remediated)

    for template in ("either", "both"):
        site.lift(site.issue(f"id:document/{template}", "--release", template))
    extended = site.issue("actor:mallory", "action:egress", "--release", "either")
    signed("ana", "extend", extended, "--by", "1h")
    signed("ana", "release", extended, expect=1)
    amend(site, "--quarantine", extended, "--release", "federated")
    signed("ana", "release", extended, expect=1)
    for reason in ("once", "twice"):
        signed("scanner", "violation", "pkg:npm/left-pad@1.3.0", "--reason", reason)

    amended = site.run("policy", "show").stdout
    amended += '\n[authorities.eve]\nkeys = ["stranger.pub"]\nroles = ["approver"]\n'
    amend(site, site.write("amended.toml", amended))
    last = site.issue("blake3:" + "ab" * 32)
    signed("stranger", "approve", last)
    signed("dee-spare", "approve", last)
    signed("ana", "release", last)
    return site


@pytest.mark.parametrize("form", ["binary", "jsonl"])
@pytest.mark.parametrize("content", [[], ["--with-content"]])
def test_a_fresh_export_is_valid(story, form, content):
    export = story.write(f"story.{form}", exported(story, "--format", form, *content))
    code, said = command(export, "--trust", story.ledger_id)
    assert code == 0 and f"size {story.json('head')['size']}," in said


def test_the_story_has_every_body_and_origin_that_needs_no_server(story):
    told = [each.statement.body for each in records(exported(story)) if isinstance(each, entries.Entry)]
    assert set(bodies.Body.__args__) - set(map(type, told)) == {
        bodies.Accepted,
        bodies.Rejected,
        bodies.Noted,
        bodies.Upgraded,
        bodies.Corrected,
        *bodies.AboutException.__args__,
    }
    origins = {type(body.origin) for body in told if isinstance(body, bodies.Issued)}
    assert origins == {values.Authority, values.Feedback, values.Antecedent}


@pytest.mark.parametrize("form", ["binary", "jsonl"])
def test_a_changed_or_cut_byte_fails(story, form):
    export = exported(story, "--format", form, "--with-content")
    chance = random.Random(4)
    places = [*range(340), *chance.sample(range(len(export)), 100), *range(len(export) - 14, len(export) - 1)]
    for place in places[:: 1 if form == "binary" else 3]:
        changed = bytearray(export)
        changed[place] ^= 1 << chance.randrange(8)
        assert failure(bytes(changed), story.ledger_id), place
    for place in places[::10]:
        assert failure(export[:place], story.ledger_id), place


def test_corrections_by_the_command_line_are_valid(tmp_path):
    """A snapshot's hash covers the whole state, so each one shows that both verifiers agree on that."""
    site, original = founded(tmp_path, "2"), "sha256:" + "11" * 32
    file = f"{original}+blake3:{'22' * 32}"
    quarantine = site.issue(file, "--release", "both")
    for replacement in ("id:document/1", "id:document/2"):
        site.run("--key", "ana", "supersede", original, replacement)
    site.lift(quarantine, "--keep-actions", "execute")
    for change in [
        ("--quarantine", quarantine, "--end-lingering"),
        ("--annul-supersession", original),
        ("--annul-pair", file),
    ]:
        amend(site, *change)
        amend(site, "--snapshot", original)
    export = exported(site)
    told = [each.statement.body for each in records(export) if isinstance(each, entries.Entry)]
    first = next(body.correction for body in told if isinstance(body, bodies.Corrected))
    assert isinstance(first, corrections.EndLingering) and first.scopes == 1
    assert failure(export, site.ledger_id) is None
    assert failure(exported(site, "--format", "jsonl"), site.ledger_id) is None


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """A site and its export, whose entry 1 needs two approvers, and entry 2 two members as well."""
    site = founded(tmp_path_factory.mktemp("held"))
    site.issue("pkg:npm/left-pad", "--actions", "execute,install")
    site.issue("class:malware", "--release", "federated")
    return site, exported(site)


@pytest.fixture
def forger(held):
    return Forger(*held)


def verdict_of_both(forger):
    """What `failure` gives, once `lazaret verify` has agreed with it."""
    site, export = forger.site, forger.export()
    ours = failure(export, site.ledger_id)
    theirs = site.json(
        "verify", site.write("forged", export), "--trust", site.ledger_id, expect=1 if ours else 0
    )
    assert theirs.get("rule") == (ours and ours[1])
    return ours


def with_dee(forger, **changes):
    current = forger.state.policy
    dee = dataclasses.replace(current.authorities["dee"], **changes)
    return dataclasses.replace(current, authorities=current.authorities | {"dee": dee})


@pytest.mark.parametrize(
    ("index", "approvers", "met"),
    [
        (1, ["ana", "dee"], True),
        (1, [], False),
        (1, ["ana"], False),
        (1, ["ana", "ana"], False),
        (1, ["dee", "dee-spare"], False),
        (2, ["ana", "dee"], False),
    ],
)
def test_a_lift_needs_distinct_authorities_and_members(forger, index, approvers, met):
    quarantine = forger.entries[index].citation
    attempt = forger.lift(quarantine, *(forger.approve(name, quarantine) for name in approvers))
    assert verdict_of_both(forger) == (None if met else (f"entry {attempt}", "finding"))


@pytest.mark.parametrize(
    ("author", "rule"), [("scanner", "role"), ("stranger", "unknown-key"), ("node", "unknown-key")]
)
def test_only_an_approver_approves(forger, author, rule):
    quarantine = forger.entries[1].citation
    forger.lift(quarantine, forger.approve("ana", quarantine), forger.approve(author, quarantine))
    assert verdict_of_both(forger) == ("entry 4", rule)


def test_approvals_of_something_else_do_not_lift(forger):
    quarantine, other = forger.entries[1].citation, forger.entries[2].citation
    narrowing = values.Narrow(values.Only(frozenset({"execute"}), frozenset()))
    grounds = forger.approve("ana", quarantine), forger.approve("ben", quarantine, narrowing)
    attempt = forger.lift(quarantine, *grounds, forger.approve("cy", other))
    assert verdict_of_both(forger) == (f"entry {attempt}", "finding")


@pytest.mark.parametrize("between", ["widening", "violation", "role taken and given back", "key revoked"])
def test_approvals_lapse(forger, between):
    quarantine, original = forger.entries[1].citation, forger.state.policy
    grounds = forger.approve("ana", quarantine), forger.approve("dee", quarantine)
    if between == "widening":
        forger.add("ana", bodies.Widened(quarantine, values.Everything()))
    elif between == "violation":
        forger.add("scanner", bodies.Violation(parse_subject("pkg:npm/left-pad@1.0.0"), "seen", (), None))
    elif between == "key revoked":
        forger.amend(with_dee(forger, keys=frozenset({bytes(forger.key("dee-spare").verify_key)})))
    else:
        forger.amend(with_dee(forger, roles=frozenset({"reporter"})))
        forger.amend(original)
    attempt = forger.lift(quarantine, *grounds)
    assert verdict_of_both(forger) == (f"entry {attempt}", "finding")


def test_an_amendment_keeps_approvals_but_cannot_ease_a_standing_quarantine(forger):
    plain, federated = forger.entries[1].citation, forger.entries[2].citation
    grounds = {
        each: (forger.approve("ana", each), forger.approve("ben", each)) for each in (plain, federated)
    }
    current, eased = forger.state.policy, policy.Template(policy.Quorum("approver", 2, 0), frozenset())
    forger.amend(dataclasses.replace(current, templates=current.templates | {"federated": eased}))
    forger.lift(plain, *grounds[plain])
    assert verdict_of_both(forger) is None
    attempt = forger.lift(federated, *grounds[federated])
    assert verdict_of_both(forger) == (f"entry {attempt}", "finding")


@pytest.mark.parametrize("version", ["1", "2"])
def test_both_verifiers_give_odd_package_names_the_same_keys(tmp_path, version):
    """The state root covers the keys, so the export is valid only if each one agrees."""
    site, chance = Site(tmp_path).init("", "--format", version), random.Random(4)
    pieces = [
        "0",
        "1",
        "00",
        "10",
        ".",
        ".",
        "-",
        "_",
        "+",
        "!",
        "v",
        "V",
        "a",
        "RC",
        "r",
        "rev",
        "pre",
        "post",
        "dev",
        "é",
    ]
    paths = ["A_b.c", "_a-", "Team/Tool", "localhost/x", "hub.docker.com/x", "a.b:1/c/D", "É"]
    types = ["pypi"] * 6 + ["npm", "cargo", "golang", "nuget", "docker", "oci", "hex", "generic"]
    names = set()
    while len(names) < 1000:
        kind, path = chance.choice(types), chance.choice(paths)
        if "/" not in path or kind not in ("pypi", "cargo", "nuget", "oci"):
            release = chance.choice(["1", "v1.0", ""]) + "".join(
                chance.choices(pieces, k=chance.randint(1, 5))
            )
            names.add(f"pkg:{kind}/{path}@{release}" + chance.choice(["", "?repository_url=Example.org/a"]))
    ordered = sorted(names)
    for start in range(0, len(ordered), 250):
        site.issue(*ordered[start : start + 250])
    assert failure(exported(site), site.ledger_id) is None


def test_empty_qualifiers_are_dropped():
    assert parse_subject("pkg:npm/demo?a&&b=&c=1").text == "pkg:npm/demo?c=1"
