"""The Python verifier, against the vectors of format 2 and section 17's own words. No test needs Rust."""

import dataclasses
import datetime
import functools
import itertools
import json
import subprocess
import sys
from typing import Any

import pytest
from forger import VERIFIER, binary_export, first_fault, records
from second_verifier import bodies, corrections
from second_verifier.codec import FORMAT_2, encode
from second_verifier.decisions import Decision
from second_verifier.entries import Entry
from second_verifier.failure import Invalid
from second_verifier.orders import compare_versions
from second_verifier.snapshots import lineage_state
from second_verifier.state import State
from second_verifier.subjects import parse_subject
from second_verifier.values import Request

VECTORS = VERIFIER.parent / "vectors" / "format-2"
CHAIN, SEALED, DECISIONS, MATCHING, ORDERS = (
    json.loads((VECTORS / f"{name}.json").read_bytes())
    for name in ("chain", "sealed", "decisions", "matching", "orders")
)
CHAINS = {"chain": CHAIN, "sealed": SEALED}
BINARY = (VECTORS / "chain.bin").read_bytes()
UPGRADE = [entry["kind"] for entry in CHAIN["entries"]].index("upgraded")


def failure(export: bytes, ledger: str = CHAIN["ledger"]) -> tuple[str, str] | None:
    return first_fault(export, ledger)


@functools.cache
def replayed(name: str) -> tuple[list[Entry], State]:
    chain = [each for each in records((VECTORS / f"{name}.bin").read_bytes()) if isinstance(each, Entry)]
    state = State()
    for entry in chain:
        state.apply(entry)
        state.link(entry)
    return chain, state


def with_statement(index: int, **changes: Any) -> bytes:
    chain = list(replayed("chain")[0])
    statement = dataclasses.replace(chain[index].statement, **changes)
    chain[index] = dataclasses.replace(chain[index], statement=statement)
    return binary_export(records(BINARY)[0].head, chain)


@pytest.mark.parametrize("form", ["bin", "jsonl"])
@pytest.mark.parametrize("name", CHAINS)
def test_a_published_chain_is_valid(name: str, form: str) -> None:
    file, facts = str(VECTORS / f"{name}.{form}"), CHAINS[name]
    line = [sys.executable, "-m", "second_verifier", file, "--trust", facts["ledger"]]
    done = subprocess.run(line, cwd=VERIFIER, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0 and f"size {facts['size']}," in done.stdout


@pytest.mark.parametrize("name", CHAINS)
def test_a_published_chain_has_its_published_hashes(name: str) -> None:
    (chain, state), facts = replayed(name), CHAINS[name]
    assert state.log.root().hex() == facts["log_root"]
    for entry, fact in zip(chain, facts["entries"], strict=True):
        ours = entry.kind, entry.statement.digest.hex(), entry.hash.hex(), entry.state_root.hex()
        assert ours == (fact["kind"], fact["digest"], fact["hash"], fact["state_root"])
        for key in map(bytes.fromhex, fact["joins"]):
            assert state.lineages.tip(key, entry.index) != state.lineages.tip(key, entry.index + 1)
    for term, fact in zip(state.enactments, facts["policies"], strict=True):
        assert term.id.hex() == fact["id"]
        assert {name: template.hex() for template, name in term.template_names.items()} == fact["templates"]


@pytest.mark.parametrize("case", DECISIONS["cases"], ids=lambda case: case["name"])
def test_the_published_quarantines_hold_a_request(case: dict[str, Any]) -> None:
    """The verifier gives no permit, so it has no use for a case's `until`."""
    asked = case["request"]
    subjects, classes = tuple(map(parse_subject, asked["subjects"])), frozenset(asked["classes"])
    request = Request(subjects, asked["action"], asked["actor"], asked["consumer"], classes)
    clock = round(datetime.datetime.fromisoformat(case["clock"]).timestamp() * 1000)
    assert list(Decision(replayed("chain")[1], request, case["size"], clock).holders()) == case["holding"]


def test_the_snapshot_bundle_holds_the_state_that_the_chain_gives() -> None:
    chain, state = replayed("chain")
    subject = parse_subject("action:read")
    enacted = [
        each.statement.body.correction for each in chain if isinstance(each.statement.body, bodies.Corrected)
    ]
    *_, last = (
        each for each in enacted if isinstance(each, corrections.Snapshot) and each.subject == subject
    )
    worked_out = lineage_state(state, *subject.keys, last.size, last.time)
    assert encode(worked_out) in (VECTORS / "snapshot-bundle.bin").read_bytes()


def test_no_bundle_is_called_valid() -> None:
    bundles = [*VECTORS.glob("*bundle.bin"), *VECTORS.glob("invalid-bundles/*.bin")]
    assert {failure(path.read_bytes()) for path in bundles} == {("the file", "unsupported")}


def test_a_body_of_format_2_is_malformed_in_a_statement_of_format_1() -> None:
    assert failure(with_statement(UPGRADE, version=1)) == (f"entry {UPGRADE}", "encoding")


@pytest.mark.parametrize("version", [3, 0x8002, 0x8003, 0xFFFF])
def test_every_higher_version_is_newer(version: int) -> None:
    assert failure(with_statement(UPGRADE, version=version)) == (f"entry {UPGRADE}", "newer-release")


def test_the_export_itself_keeps_the_version_1() -> None:
    assert failure(BINARY[:8] + FORMAT_2.to_bytes(2, "little") + BINARY[10:]) == ("the file", "newer-release")


def test_matching_keys() -> None:
    for case in MATCHING["names"]:
        subject = parse_subject(case["name"])
        assert subject.text == case["normal"] and parse_subject(subject.text) == subject
        assert {key.hex() for key in subject.keys} == set(case["keys"]), case["name"]
        assert (subject.package_key and subject.package_key.hex()) == case["package_key"], case["name"]
    for name in MATCHING["refused"]:
        with pytest.raises(Invalid):
            parse_subject(name)


@pytest.mark.parametrize("package_type", ORDERS)
def test_orders(package_type: str) -> None:
    order = ORDERS[package_type]
    ranked = [(rank, version) for rank, row in enumerate(order["ascending"]) for version in row]
    for (rank, version), (other_rank, other) in itertools.product(ranked, repeat=2):
        expected = (rank > other_rank) - (rank < other_rank)
        assert compare_versions(package_type, version, other) == expected, (version, other)
    for version in order["unordered"]:
        assert compare_versions(package_type, version, version) is None, version


def test_a_number_has_any_length() -> None:
    for package_type in ORDERS:
        assert compare_versions(package_type, "1.0." + "9" * 5000, "1.0.1" + "0" * 5000) == -1


@pytest.mark.parametrize(
    ("package_type", "constraints", "inside", "outside"),
    [
        ("npm", "*", "0.0.0 latest", ""),
        ("npm", "<2.0.0", "1.0.0 2.0.0-rc.1 latest", "2.0.0 v2.0.0+b"),
        ("npm", ">=1.0.0|<1.3.0|2.0.1", "1.0.0 1.2.9 2.0.1", "0.9.0 1.3.0 2.0.0 2.0.2"),
        ("cargo", ">1.0.0|!=1.5.0|<=2.0.0", "1.4.0 1.6.0 2.0.0", "1.0.0 1.5.0 2.0.1"),
        ("pypi", "<=1.0", "1.0 1.0+local", "1.0.post1 1.1+local"),
        ("pypi", ">=1!0", "1!0.1", "2026.1"),
    ],
)
def test_what_a_range_contains(package_type: str, constraints: str, inside: str, outside: str) -> None:
    held = parse_subject(f"range:pkg:{package_type}/a@vers:{package_type}/{constraints}")
    for version in inside.split() + outside.split():
        subject = parse_subject(f"pkg:{package_type}/a@{version}")
        assert held.contains(subject) == (version in inside.split()), version
        assert not held.contains(parse_subject(f"pkg:{package_type}/b@{version}"))
    assert not held.contains(parse_subject(f"pkg:{package_type}/a"))
