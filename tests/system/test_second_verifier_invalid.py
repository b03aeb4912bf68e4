"""The Python verifier must name the place and the rule of each invalid vector. No test needs Rust."""

import dataclasses
import json

import pytest
from forger import VERIFIER, binary_export, first_fault, records
from second_verifier.findings import Finding

VECTORS = VERIFIER.parent / "vectors"
FOLDERS = {"format-1": VECTORS, "format-2": VECTORS / "format-2"}
CASES = {
    name: json.loads((folder / "invalid.json").read_bytes())["cases"] for name, folder in FOLDERS.items()
}
EXAMPLE = (VECTORS / "example.bin").read_bytes()


@pytest.mark.parametrize("name", FOLDERS)
def test_there_are_cases_and_one_for_each_file(name):
    """With no case, pytest would skip the test below and report no failure."""
    files = sorted(path.stem for path in (FOLDERS[name] / "invalid").iterdir())
    assert files and files == sorted(case["name"] for case in CASES[name])


@pytest.mark.parametrize(
    ("folder", "case"),
    [
        pytest.param(FOLDERS[name], case, id=f"{name}/{case['name']}")
        for name in CASES
        for case in CASES[name]
    ],
)
def test_an_invalid_vector_fails_at_its_place_by_its_rule(folder, case):
    place = "the head" if case["at"] is None else f"entry {case['at']}"
    export = (folder / "invalid" / f"{case['name']}.bin").read_bytes()
    assert first_fault(export, case["ledger"]) == (place, case["rule"])


@pytest.mark.parametrize(
    ("changes", "rule"),
    [
        ({"index": 1}, "founding"),
        ({"previous": b"x" * 32}, "founding"),
        ({"finding": Finding(0, ())}, "founding"),
        ({"state_root": bytes(32)}, "founding"),
        ({"version": 2}, "format"),
    ],
)
def test_entry_0_has_rules_of_its_own(changes, rule):
    start, founding, *_ = records(EXAMPLE)
    entry = dataclasses.replace(founding, **changes)
    head = dataclasses.replace(start.head, ledger=entry.hash, size=1)
    assert first_fault(binary_export(head, [entry]), entry.hash.hex()) == ("entry 0", rule)


def test_the_head_must_name_the_trusted_ledger():
    assert first_fault(EXAMPLE, "00" * 32) == ("the head", "head")
