"""The log as tiles, from a server and from a plain folder, checked by Go's packages."""

import gzip
import shutil
import subprocess
import time

from harness import BINARY, eventually
from machines import (
    HELD,
    POLICY,
    assert_stops_allowing,
    follow,
    issue_many,
    log_key,
    serve,
    stand_in,
    static_host,
    tlog,
)


def files_in(folder):
    return {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}


def test_go_verifies_checkpoints_tiles_and_proofs(site):
    vkey = log_key(site.init())
    node = serve(site, "--public")
    seen = []
    for size in [9, 255, 256, 257, 600]:
        issue_many(site, size - node.head()["size"], name=f"to{size}")
        head = node.head()
        assert tlog("check", f"{node.url}/log", vkey) == f"{head['size']} {head['log_root']}"
        seen.append(head)
        for old in seen:
            proof = node.get(f"/api/v1/consistency?from={old['size']}&to={head['size']}").json()["proof"]
            tlog("extends", old["size"], old["log_root"], head["size"], head["log_root"], *proof)
    assert head["size"] >= 600
    tlog("extends", seen[0]["size"], seen[1]["log_root"], head["size"], head["log_root"], *proof, expect=1)


def test_only_public_opens_the_log_and_it_opens_nothing_else(site):
    private = serve(site.init())
    for path in ["/log/checkpoint", "/log/head", "/log/tile/0/000.p/1", "/log/tile/entries/000.p/1"]:
        assert (private.server.fetch("GET", path).status, private.get(path).status) == (401, 200)
    private.server.stop()

    public = serve(site, "--public").server
    assert public.fetch("GET", "/log/checkpoint").headers["Content-Type"] == "text/plain; charset=utf-8"
    assert "immutable" in public.fetch("GET", "/log/tile/0/000.p/1").headers["Cache-Control"]
    for path in [
        "0/000",
        "0/0.p/1",
        "0/000.p/0",
        "0/000.p/01",
        "0/x000/000.p/1",
        "00/000.p/1",
        "63/000",
        "../head",
    ]:
        answer = public.fetch("GET", f"/log/tile/{path}")
        assert (answer.status, answer.headers["Cache-Control"]) == (404, "no-store"), path
    assert public.fetch("GET", f"/api/v1/content/{'0' * 64}").status == 401
    assert site.json("verify", public.url, "--trust", site.ledger_id)["valid"]


def test_publishing_is_incremental_and_leaves_content_out(site):
    vkey, www = log_key(site.init()), site.folder / "www"
    site.issue(HELD, "--evidence", site.write("report.txt", "for insiders only"))
    issue_many(site, 300)
    site.run("publish", www)
    before = {name: path.stat().st_ino for name, path in files_in(www).items()}
    node = serve(site)
    issue_many(site, 300, name="more")
    site.run("publish", www)

    after = files_in(www)
    for name in ["tile/0/000", "tile/entries/000"]:
        assert after[name].stat().st_ino == before[name]
    assert not any(name.startswith("tile/0/001.p") for name in after)
    for name, path in after.items():
        assert b"for insiders only" not in path.read_bytes()
        assert name in ("head", "checkpoint") or path.read_bytes() == node.get(f"/log/{name}").body

    head = node.head()
    with static_host(www) as url:
        assert tlog("check", url, vkey) == f"{head['size']} {head['log_root']}"
        for place in [url, www]:
            assert site.json("verify", place, "--trust", site.ledger_id)["size"] == head["size"]
        bundle = after["tile/entries/001"]
        bundle.write_bytes(bundle.read_bytes().replace(b"under test", b"under text", 1))
        assert "does not match" in tlog("check", url, vkey, expect=1)
        for place in [url, www]:
            site.run("verify", place, "--trust", site.ledger_id, expect=1)


def test_a_follower_works_from_a_folder_that_is_being_published(site):
    vkey, www = log_key(site.init(POLICY)), site.folder / "www"
    serve(site)
    command = [BINARY, "publish", www, "--every", "100ms"]
    with static_host(www) as url, subprocess.Popen(command, cwd=site.folder, env=site.env) as publisher:
        try:
            eventually((www / "head").exists)
            edge = follow(site, url, None)
            edge.comes_to("allowed")
            for number in range(4):
                issue_many(site, 100, name=f"round{number}")
                for _ in range(3):
                    tlog("check", url, vkey)
                    site.run("verify", url, "--trust", site.ledger_id)
            edge.comes_to("quarantined", "pkg:npm/round3-99@1.0.0")
            assert "ERROR" not in edge.server.log.read_text()
        finally:
            publisher.kill()
        publisher.wait()
        assert_stops_allowing(edge, since=time.monotonic())


def test_tiles_may_come_compressed(site):
    site.init().issue(HELD)
    site.run("publish", "www")

    def answer(path):
        file = site.folder / "www" / path.lstrip("/")
        return (
            (200, gzip.compress(file.read_bytes()), ("Content-Encoding", "gzip"))
            if file.is_file()
            else (404, b"")
        )

    with stand_in(answer) as url:
        assert site.json("verify", url, "--trust", site.ledger_id)["size"] == site.json("head")["size"]


def test_a_published_log_is_never_shortened_or_forked(site):
    site.init()
    shutil.copytree(site.folder / ".lazaret", site.folder / "clone")
    issue_many(site, 3)
    site.run("publish", "www")
    published = {name: path.read_bytes() for name, path in files_in(site.folder / "www").items()}
    assert "does not extend" in site.run("--ledger", "clone", "publish", "www", expect=1).stderr
    issue_many(site, 300, name="other", ledger="clone")
    assert "does not extend" in site.run("--ledger", "clone", "publish", "www", expect=1).stderr
    assert {name: path.read_bytes() for name, path in files_in(site.folder / "www").items()} == published
    assert "own folder" in site.run("publish", "clone", expect=2).stderr
