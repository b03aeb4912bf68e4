"""The Python verifier, against the vectors of format 2 and section 17's own words. No test needs Rust."""

import dataclasses
import io
import itertools
import json
import subprocess
import sys
from typing import Any

import pytest
from forger import VERIFIER, binary_export, records
from second_verifier.entries import Entry
from second_verifier.failure import Invalid
from second_verifier.orders import compare_versions
from second_verifier.subjects import parse_subject
from second_verifier.verify import verify

VECTORS = VERIFIER.parent / "vectors" / "format-2"
CHAIN, MATCHING, ORDERS, INVALID = (
    json.loads((VECTORS / f"{name}.json").read_bytes()) for name in ("chain", "matching", "orders", "invalid")
)
BINARY = (VECTORS / "chain.bin").read_bytes()
UPGRADE = [entry["kind"] for entry in CHAIN["entries"]].index("upgraded")


def failure(export: bytes, ledger: str = CHAIN["ledger"]) -> tuple[str, str] | None:
    """The place and the broken rule, or None for a valid export."""
    try:
        verify(io.BufferedReader(io.BytesIO(export)), bytes.fromhex(ledger))
    except Invalid as invalid:
        return invalid.place, invalid.rule
    return None


def with_statement_version(index: int, version: int) -> bytes:
    start, *rest = records(BINARY)
    chain = [record for record in rest if isinstance(record, Entry)]
    statement = dataclasses.replace(chain[index].statement, version=version)
    chain[index] = dataclasses.replace(chain[index], statement=statement)
    return binary_export(start.head, chain)


@pytest.mark.parametrize("name", ["chain.bin", "chain.jsonl"])
def test_the_published_chain_is_valid(name: str) -> None:
    line = [sys.executable, "-m", "second_verifier", str(VECTORS / name), "--trust", CHAIN["ledger"]]
    done = subprocess.run(line, cwd=VERIFIER, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0 and f"size {CHAIN['size']}," in done.stdout


@pytest.mark.parametrize("case", INVALID["cases"], ids=lambda case: case["name"])
def test_an_invalid_vector_fails_at_its_place_by_its_rule(case: dict[str, Any]) -> None:
    place = "the head" if case["at"] is None else f"entry {case['at']}"
    export = (VECTORS / "invalid" / f"{case['name']}.bin").read_bytes()
    assert failure(export, case["ledger"]) == (place, case["rule"])


@pytest.mark.parametrize(("index", "version"), [(UPGRADE, 1), (UPGRADE + 1, 0x8002)])
def test_a_statement_with_the_wrong_version_is_malformed(index: int, version: int) -> None:
    assert failure(with_statement_version(index, version)) == (f"entry {index}", "encoding")


@pytest.mark.parametrize("version", [2, 0x8001, 0x8003])
def test_every_other_version_is_newer(version: int) -> None:
    assert failure(with_statement_version(UPGRADE, version)) == (f"entry {UPGRADE}", "newer-release")


def test_the_export_itself_has_no_draft_version() -> None:
    assert failure(BINARY[:8] + b"\x02\x80" + BINARY[10:]) == ("the file", "newer-release")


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
