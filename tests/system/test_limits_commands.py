"""Limits on what commands are given: names, policies, files, exports and a server's answers."""

import base64
import hashlib

import pytest
from limits_kit import GIB, KIB, MEMORY, MIB, CappedSite, endless, endless_answers, streamed, table
from nacl.signing import SigningKey

HELD = "pkg:npm/held@1.0.0"
ISSUE = ("--key", "ana", "issue")


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    site = CappedSite(tmp_path_factory.mktemp("commands")).init()
    site.issue(HELD)
    site.run("export", "--out", "chain")
    site.run("export", "--format", "jsonl", "--out", "chain.jsonl")
    site.run("head", "--out", "head.json")
    site.write("certificate.pem", "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n")
    return site


def test_the_caps_bite(ledger):
    with pytest.raises(AssertionError, match="the cap is 64 MiB"):
        ledger.capped("check", "--from", ledger.sparse("zeros", 64 * MIB), expect=2, memory=64 * MIB)
    with pytest.raises(AssertionError, match="still running"):
        ledger.capped("run", "--", "sleep", "600", patience=1)
    with pytest.raises(AssertionError, match="still computing"):
        ledger.capped("check", ledger.sparse("zeros", 1024 * GIB), cpu=1)
    assert ledger.capped("run", "--", "sh", "-c", "ulimit -d") == f"{4 * GIB // KIB}\n"


def words(count):
    return ",".join(f"w{number}" for number in range(count))


def packages(count, length=0):
    return [f"pkg:npm/p{number}".ljust(length, "x") for number in range(count)]


# The limit, and the arguments for a size.
ARGUMENTS = {
    "class": (128, lambda n: ["check", "class:" + "x" * n]),
    "action": (128, lambda n: ["check", "id:a/b", "--action", "x" * n]),
    "consumer": (128, lambda n: ["check", "id:a/b", "--consumer", "x" * n]),
    "actor": (2048, lambda n: ["check", "id:a/b", "--actor", "x" * n]),
    "package": (2048, lambda n: ["check", "pkg:npm/".ljust(n, "x")]),
    "id": (2048, lambda n: ["check", "id:" + "a/".ljust(n, "x")]),
    "token name": (2048, lambda n: ["token", "new", "x" * n, "--role", "audit"]),
    "classes": (32, lambda n: ["check", "id:a/b", "--class", words(n)]),
    "subjects": (512, lambda n: [*ISSUE, *packages(n), "--reason", "r"]),
    "reason": (16384, lambda n: [*ISSUE, "id:a/reason", "--reason", "x" * n]),
    "note": (16384, lambda n: ["--key", "ana", "evidence", HELD, "--kind", "attestation", "--note", "x" * n]),
}


@table(ARGUMENTS)
def test_an_argument(ledger, case):
    limit, arguments = case
    ledger.capped(*arguments(limit))
    ledger.refuses(limit, *arguments(limit + 1))


@table({name: ARGUMENTS[name] for name in ["actor", "package", "id"]})
def test_a_name_far_too_long_is_not_echoed(ledger, case):
    limit, arguments = case
    ledger.refuses(limit, *arguments(100_000))


def test_a_statement(ledger):
    ledger.capped(*ISSUE, *packages(29, 2000), "--reason", "r")
    ledger.refuses(60000, *ISSUE, *packages(30, 2000), "--reason", "r")


def test_a_refused_statement_leaves_no_evidence_behind(ledger):
    evidence = ledger.write("finding.txt", "cited by nothing that was recorded")
    ledger.refuses(512, *ISSUE, *packages(513), "--reason", "r", "--evidence", evidence)


def test_an_extension(ledger):
    ledger.refuses("a year", "--key", "ana", "extend", HELD, "--by", "367d", expect=1)
    ledger.capped("--key", "ana", "extend", HELD, "--by", "366d")


def witnesses(count):
    def vkey(number):
        name, key = f"w{number}.example", b"\x04" + bytes(SigningKey(bytes([number]) * 32).verify_key)
        key_id = hashlib.sha256(f"{name}\n".encode() + key).hexdigest()[:8]
        return f'{{ vkey = "{name}+{key_id}+{base64.b64encode(key).decode()}" }}'

    return f"[witnesses]\nthreshold = 1\nlist = [{', '.join(map(vkey, range(count)))}]"


def templates(count):
    parts = [f"t{number}" for number in range(count - 1)]
    return f"[templates.whole]\nall = {parts}\n" + "".join(f'[templates.{t}]\nquiet = "1h"\n' for t in parts)


FEEDBACK = '[[feedback]]\ncount = "refusals"\nper = "actor"\nwindow = "1m"\nrelease = "cool-off"\n'
# The limit, how a refusal names it, and the policy for a size.
POLICIES = {
    "witnesses": (32, 32, witnesses),
    "templates reached": (16, 16, templates),
    "template name": (128, 128, lambda n: f'[templates.{"x" * n}]\nquiet = "1h"'),
    "feedback threshold": (1000, 1000, lambda n: f"{FEEDBACK}threshold = {n}"),
    "period": (36525, "100 years", lambda n: f'[templates.long]\nquiet = "{n}d"'),
}


def vocabulary(count):
    return f"[vocabulary]\nconsumers = {[str(number).ljust(120, 'x') for number in range(count)]}"


def init(site, folder, policy):
    path = site.write("trial.toml", policy + "\n" + (site.folder / "policy.toml").read_text())
    return "--ledger", folder, "init", "--policy", path


@table(POLICIES)
def test_a_policy(ledger, tmp_path, case):
    limit, named, policy = case
    ledger.refuses(named, *init(ledger, tmp_path / "new", policy(limit + 1)))
    assert not (tmp_path / "new").exists()
    ledger.capped(*init(ledger, tmp_path / "new", policy(limit)))


def test_a_policy_must_fit_a_statement(ledger, tmp_path):
    ledger.refuses(60000, *init(ledger, tmp_path / "new", vocabulary(500)))
    assert not (tmp_path / "new").exists()
    ledger.capped(*init(ledger, tmp_path / "new", vocabulary(400)))


def test_a_deeply_nested_policy(ledger, tmp_path):
    ledger.refuses("line 1", *init(ledger, tmp_path / "new", "origin = " + "[" * 500_000))


SERVE = ("serve", "--listen", "127.0.0.1:0")
# The limit, and the arguments that read a file.
FILES = {
    "private key": (64 * KIB, lambda f, _: ["--key", f, "issue", HELD, "--reason", "r"]),
    "public key": (
        64 * KIB,
        lambda f, _: ["--ledger", "new", "init", f"--authority=a={f}", "--authority=b=ben.pub"],
    ),
    "policy": (MIB, lambda f, _: ["--key", "ana", "policy", "propose", f]),
    "configuration": (MIB, lambda f, _: [*SERVE, "--config", f]),
    "certificate": (MIB, lambda f, _: [*SERVE, "--tls-cert", f, "--tls-key", "ana"]),
    "certificate's key": (MIB, lambda f, _: [*SERVE, "--tls-cert", "certificate.pem", "--tls-key", f]),
    "head": (MIB, lambda f, trust: ["verify", "chain", "--trust", trust, "--head", f]),
    "evidence": (64 * MIB, lambda f, _: [*ISSUE, HELD, "--reason", "r", "--evidence", f]),
    "signed statement": (256 * MIB, lambda f, _: ["submit", f]),
    "archive policy": (64 * KIB, lambda f, _: ["unpack", "chain", "out", "--policy", f]),
    "redaction rules": (MIB, lambda f, _: ["redact", "text", "--rules", f]),
}


@table(FILES)
def test_a_file_past_its_limit_is_refused_unread(ledger, case):
    limit, arguments = case
    for size in [limit + 1, 64 * GIB]:
        ledger.refuses(limit, *arguments(ledger.sparse("large", size), ledger.ledger_id))


@table(FILES)
def test_an_endless_file_costs_no_more_than_its_limit(ledger, case):
    limit, arguments = case
    with endless("x" * 1000) as pipe:
        ledger.refuses(limit, *arguments("/dev/stdin", ledger.ledger_id), stdin=pipe, memory=streamed(limit))


@table({"private key": "ana", "policy": "policy.toml", "head": "head.json"})
def test_a_file_at_its_limit_is_read(ledger, case):
    limit, arguments = {
        "ana": FILES["private key"],
        "policy.toml": (MIB, lambda f, _: ["--ledger", "padded-ledger", "init", "--policy", f]),
        "head.json": FILES["head"],
    }[case]
    padded = ledger.write("padded", (ledger.folder / case).read_bytes().ljust(limit, b"\n"))
    ledger.capped(*arguments(padded, ledger.ledger_id))


def test_evidence_at_its_limit_is_kept_and_verifies(tmp_path):
    site, memory = CappedSite(tmp_path).init(), MEMORY + 3 * 64 * MIB
    site.capped(*ISSUE, HELD, "--reason", "r", "--evidence", site.sparse("dump", 64 * MIB), memory=memory)
    site.capped("export", "--with-content", "--out", "chain", memory=memory)
    assert (tmp_path / "chain").stat().st_size > 64 * MIB
    site.capped("verify", "chain", "--trust", site.ledger_id, memory=memory)


def test_a_subject_is_hashed_without_being_held(ledger):
    assert "allowed" in ledger.capped("check", ledger.sparse("image", 2 * MEMORY))
    ledger.refuses("not a regular file", "check", "/dev/zero")


@table({"entry": (b"E", 65535), "content": (b"C", 32 + 64 * MIB), "bundle": (b"B", 32 + 64 * MIB)})
def test_a_frame_of_an_export(ledger, case):
    tag, limit = case
    preamble = (ledger.folder / "chain").read_bytes()[:10]
    for length in [limit + 1, 4 * GIB - 1]:
        export = ledger.sparse("framed", 5 * GIB, preamble + tag + length.to_bytes(4, "little"))
        ledger.refuses(limit, "verify", export, "--trust", ledger.ledger_id, expect=1)


def first_line(ledger):
    return (ledger.folder / "chain.jsonl").read_bytes().splitlines(keepends=True)[0]


def test_a_line_of_a_readable_export(ledger):
    limit, export = 89_479_508, ledger.sparse("long.jsonl", 64 * GIB, first_line(ledger))
    # The line's buffer is copied each time that it doubles.
    ledger.refuses(limit, "verify", export, "--trust", ledger.ledger_id, expect=1, memory=MEMORY + 3 * limit)


def test_a_file_of_a_published_log(ledger):
    (ledger.folder / "published/tile").mkdir(parents=True)
    ledger.sparse("published/head", 64 * GIB)
    ledger.refuses(256 * (2 + 65535), "verify", "published", "--trust", ledger.ledger_id)


def test_an_endless_answer(ledger):
    with endless_answers() as url:
        remote = "--ledger", url, "--trust", ledger.ledger_id
        ledger.refuses(128 * MIB, *remote, "head", expect=3, memory=streamed(128 * MIB))


def test_certificate_authorities(ledger, monkeypatch):
    with endless_answers() as url:
        remote = "--ledger", url.replace("http", "https"), "--trust", ledger.ledger_id
        for size in [4 * MIB + 1, 64 * GIB]:
            monkeypatch.setitem(ledger.env, "LAZARET_CA", ledger.sparse("authorities.pem", size))
            ledger.refuses(4 * MIB, *remote, "head")
