"""The first release's own binary, around an upgrade. pytest collects this file only when it is named.

It builds that release from the repository's history, unless LAZARET_FIRST_RELEASE names its binary.
"""

import contextlib
import os
import random
import shutil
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
    source = serve(site.init(POLICY, "--format", "1"))
    site.issue(HELD)
    remote = ("--ledger", source.url, "--trust", site.ledger_id, "--token", source.token)
    with old():
        edge = follow(site, source.url, source.token)
    edge.comes_to("allowed")
    proposed = site.json("--key", "ana", "policy", "propose", "--format", "2")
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
    with old():
        site.init()
        source = serve(site)
    remote = ("--ledger", source.url, "--trust", site.ledger_id, "--token", source.token)
    proposed = site.json(*remote, "--key", "ana", "policy", "propose", "--format", "2")
    source.server.stop()
    with old():
        for name in ["ana", "ben"]:
            site.run("--key", name, "policy", "approve", proposed["proposal"])
        site.run("--key", "ana", "policy", "enact", proposed["proposal"])
        site.issue(HELD)
        site.run("verify")
    assert site.json("head")["format"] == 1
    site.upgrade()
    assert site.json("verify")["format"] == 2


def test_its_folder_migrates_under_kills_and_it_then_leaves_the_folder_alone(site, old):
    folder, dice = site.folder / ".lazaret", random.Random(1)
    with old():
        site.init().write("list", "\n".join(f"sha256:{number:064x}" for number in range(20_000)))
        site.run("--key", "ana", "import", "list", "--reason", "listed")
        site.run("export", "--out", "before")
    shutil.copytree(folder, site.folder / "pristine")
    started = time.monotonic()
    site.run("head")
    seconds, unfinished = time.monotonic() - started, 0
    for _ in range(20):
        shutil.rmtree(folder)
        shutil.copytree(site.folder / "pristine", folder)
        with subprocess.Popen([harness.BINARY, "head"], cwd=site.folder, env=site.env) as migrating:
            time.sleep(dice.uniform(0, 1.2 * seconds))
            migrating.kill()
        has_begun_anew = (folder / "version").exists()
        unfinished += not has_begun_anew
        with old():
            site.run("check", f"sha256:{7:064x}", expect=3 if has_begun_anew else 1)
        site.run("export", "--out", "after")
        site.run("verify", "after", "--trust", site.ledger_id)
        assert site.json("head")["size"] == 20_001 + (not has_begun_anew)
        (site.folder / "after").unlink()
    assert unfinished > 0

    before = contents(folder)
    with old():
        for command in [("check", CLEAR), ("repair",), ("repair", "--from", "before")]:
            assert "newer release" in site.run(*command, expect=3).stderr
    assert contents(folder) == before


def test_its_own_script_runs_unchanged_and_makes_format_2(site):
    script = subprocess.check_output(["git", "show", f"{COMMIT}:tests/fixtures/make"], cwd=ROOT)
    subprocess.run(["bash", site.write("make", script), harness.BINARY, site.folder / "kept"], check=True)
    trust = (site.folder / "kept/ledger.id").read_text().strip()
    assert site.json("verify", "kept/chain.lazaret", "--trust", trust)["format"] == 2
