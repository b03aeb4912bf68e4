"""The first release's own binary, around an upgrade. pytest collects this file only when it is named.

It builds that release from the repository's history, unless LAZARET_FIRST_RELEASE names its binary.
"""

import contextlib
import os
import subprocess
import time

import harness
import pytest
from harness import ROOT
from machines import CLEAR, HELD, POLICY, assert_stops_allowing, follow, serve

COMMIT = "3964d63"


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    if given := os.environ.get("LAZARET_FIRST_RELEASE"):
        return given
    folder = tmp_path_factory.mktemp("first-release")
    sources = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder, input=sources, check=True)
    subprocess.run(["cargo", "build", "--locked", "--target-dir", "target"], cwd=folder, check=True)
    return folder / "target/debug/lazaret"


@pytest.fixture
def old(first_release, monkeypatch):
    """Within `with old():`, commands and servers are the first release's."""

    @contextlib.contextmanager
    def switch():
        with monkeypatch.context() as patch:
            patch.setattr(harness, "BINARY", first_release)
            yield

    return switch


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_it_accepts_all_before_the_upgrade_and_allows_nothing_after(site, old):
    source = serve(site.init(POLICY))
    site.issue(HELD)
    remote = ("--ledger", source.url, "--trust", site.ledger_id, "--token", source.token)
    with old():
        edge = follow(site, source.url, source.token)
    edge.comes_to("allowed")
    proposed = site.json("--key", "ana", "policy", "propose", "--format", "2", "--unstable")
    assert "CANNOT read it yet" in proposed["difference"]
    for name in ["ana", "ben"]:
        site.run("--key", name, "policy", "approve", proposed["proposal"])
    site.run("export", "--out", "before")
    with old():
        site.run("verify", "before", "--trust", site.ledger_id)
        site.run(*remote, "check", CLEAR)
    assert edge.decide(CLEAR, at_least=site.json("head")["size"])["allowed"]

    site.run("--key", "ana", "policy", "enact", proposed["proposal"])
    assert_stops_allowing(edge, time.monotonic())
    site.run("export", "--out", "after")
    site.run("export", "--subject", CLEAR, "--out", "bundle")
    with old():
        for command in [
            ("verify", "after", "--trust", site.ledger_id),
            ("verify", "bundle", "--trust", site.ledger_id),
        ]:
            assert "newer release" in site.run(*command, expect=None).stderr
        assert site.run(*remote, "check", CLEAR, expect=None).returncode == 3

    source.server.stop()
    before = contents(site.folder / ".lazaret")
    with old():
        for command in [("check", CLEAR), ("repair",), ("repair", "--from", "before")]:
            assert "newer release" in site.run(*command, expect=3).stderr
    assert contents(site.folder / ".lazaret") == before

    edge.server.stop()
    follow(site, serve(site).url, source.token).comes_to("allowed")


def test_a_marker_that_it_enacts_leaves_format_1_and_can_be_proposed_again(site, old):
    site.init()
    proposal = site.json("--key", "ana", "policy", "propose", "--format", "2", "--unstable")["proposal"]
    with old():
        for name in ["ana", "ben"]:
            site.run("--key", name, "policy", "approve", proposal)
        site.run("--key", "ana", "policy", "enact", proposal)
    site.issue(HELD)
    assert site.json("head")["format"] == 1
    with old():
        site.run("verify")
    site.upgrade()
    assert site.json("verify")["format"] == 2
