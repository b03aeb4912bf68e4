"""Governors erase a person from every folder of a ledger, and every export still verifies."""

import shutil

import pytest
from etcd_cluster import cluster_in
from harness import eventually
from machines import CLEAR, HELD, serve
from permit_kit import PRIVATE, RECORD, ask_all, deliver, files_with, permits

NAME, OTHER = "dana.quill", "omar.vane"


@pytest.fixture
def used(site):
    """Two people have each been refused 100 times and allowed 150, and one of them has had a token."""
    site.init(PRIVATE).issue("pkg:npm/bad")
    site.token(NAME, "decide")
    node = serve(site, config=RECORD)
    for part in range(2):
        asked = [
            f"pkg:npm/{kind}@{part}.{n}.0"
            for kind, count in [("bad", 50), ("good", 75)]
            for n in range(count)
        ]
        ask_all(node, [(subject, name) for subject in asked for name in (NAME, OTHER)])
        permits(site)
    site.run("token", "revoke", NAME)
    return node


def erase(site, key, *place, name=NAME, expect=0):
    return site.json(*place, "--key", key, "erase", "--actor", name, expect=expect)


def counts(site, name, ledger=".lazaret"):
    listed = site.json("--ledger", ledger, "refusals", "--actor", name)["refusals"]
    return len(listed), len(permits(site, "--actor", name, ledger=ledger))


@pytest.mark.parametrize("way", ["folder", "socket", "url"])
def test_the_name_is_in_no_file_and_no_new_export(site, used, way):
    place = ("--ledger", used.url, "--trust", site.ledger_id, "--token", used.token) if way == "url" else ()
    if way == "folder":
        used.server.stop()
    for _ in range(2):
        asked = erase(site, "ana", *place)
        assert (asked["erased"], asked["asked_by"], asked["needed"]) == (False, ["ana"], 2)
    assert not erase(site, "ben", *place, name="somebody.else")["erased"]
    assert counts(site, NAME) == (100, 150) and files_with(site.folder / ".lazaret", NAME)

    done = erase(site, "ben", *place, name=NAME.upper())
    assert done["erased"] and done["pieces"] == asked["pieces"] >= 104 and len(done["cannot_erase"]) == 2
    assert not files_with(site.folder / ".lazaret", NAME)
    assert (counts(site, NAME), counts(site, OTHER)) == ((0, 0), (100, 150))
    assert sum(each["details_absent"] for each in permits(site)) == 150
    assert not site.run("export", "--out", "chain", "--with-content").stderr
    assert NAME.encode() not in (site.folder / "chain").read_bytes()
    for verified in [site.json("verify", "chain", "--trust", site.ledger_id), site.json("verify")]:
        assert (verified["content_absent"], verified["permits"]["checked"]) == (0, 300)
    assert not site.json("backup", "--out", "backup")["missing"]
    # Their wishes are spent.
    assert erase(site, "ana", *place)["asked_by"] == ["ana"]

    assert [erase(site, key, *place, name=OTHER)["erased"] for key in ["ana", "ben"]] == [False, True]
    assert not files_with(site.folder / ".lazaret", OTHER)


@pytest.mark.parametrize("content", [(), ("--with-content",)])
def test_an_older_backup_does_not_bring_them_back(site, used, content):
    site.run("backup", "--out", "backup")
    site.run("export", "--out", "older", "--with-content")
    erase(site, "ana"), erase(site, "ben")
    site.run("export", "--out", "newer", *content)
    used.server.stop()
    site.run("--ledger", "restored", "restore", "--from", "backup")
    assert counts(site, NAME, "restored") == (100, 150)
    for source in ["newer", "backup", "older"]:
        site.run("--ledger", "restored", "repair", "--from", source, expect=None)
        assert not files_with(site.folder / "restored", NAME)
    assert (
        site.json("--ledger", "restored", "head")["size"]
        >= site.json("verify", "newer", "--trust", site.ledger_id)["size"]
    )
    assert counts(site, OTHER, "restored") == (100, 150 if content else 0)


def test_it_needs_governors_and_says_what_it_cannot_erase(site):
    site.run("key", "new", "feed")
    site.init('[authorities.feed]\nkeys = ["feed.pub"]\nroles = ["issuer"]\n').issue(HELD)
    site.run("key", "new", "stranger")
    for key in ["feed", "stranger"]:
        assert "governor" in erase(site, key, expect=1)["error"]
    site.run("check", HELD, "--actor", NAME, expect=1)
    site.run(
        "--key",
        "ana",
        "evidence",
        HELD,
        "--kind",
        "execution-record",
        "--file",
        site.write("log", f'"{NAME}"'),
    )
    site.run("token", "new", "laptop", "--role", "decide", "--actor", NAME)
    assert "Nothing is erased yet" in site.run("--key", "ana", "erase", "--actor", NAME).stdout
    left = "\n".join(erase(site, "ben")["cannot_erase"])
    assert (
        "1 entry of the chain itself" in left and "lazaret token revoke laptop" in left and "evidence" in left
    )
    assert site.json("verify")["content_absent"] == 0
    assert [path.read_text() for path in files_with(site.folder / ".lazaret/content", NAME)] == [f'"{NAME}"']


def test_every_node_of_a_cluster_erases_and_so_does_one_that_was_away(site):
    with cluster_in(site) as cluster:
        nodes = cluster.start().nodes
        cluster.kill("node3")
        joining = ("--ledger", "node3", "--etcd", cluster.endpoints, "--trust", site.ledger_id)
        third = site.serve(*joining, config=RECORD)
        for number, node in enumerate(nodes[:2], 1):
            eventually(lambda number=number: (site.folder / f"node{number}/permits/running").exists())
            assert all(ask_all(node, [(f"{CLEAR}-{number}", name) for name in (NAME, OTHER)]))
            permits(site, ledger=f"node{number}")
        eventually(lambda: len(permits(site, "--actor", NAME, ledger="node3")) == 2)
        third.stop()
        shutil.copytree(site.folder / "node3/content", site.folder / "before")

        assert not erase(site, "security", "--ledger", "node1")["erased"]
        assert erase(site, "platform", "--ledger", "node2")["erased"]
        site.serve(*joining)
        assert files_with(site.folder / "before", NAME)
        for folder in ["node1", "node2", "node3"]:
            eventually(lambda folder=folder: len(permits(site, "--actor", OTHER, ledger=folder)) == 2)
            eventually(lambda folder=folder: not files_with(site.folder / folder / "content", NAME))


def test_other_people_keep_their_names_and_no_wrong_permit_turns_right(site):
    node = serve(site.init(), config=RECORD)
    site.issue("actor:dana")
    places = [{"token": "dana"}, {"path": "/home/dana/tool"}, {"path": "/usr/bin/dana"}]
    claims = [{"subjects": [CLEAR], "details": place | {"actor": OTHER}} for place in places]
    assert deliver(node, *claims, {"subjects": [CLEAR], "details": {"actor": "dana"}}).status == 200
    assert site.json("verify", expect=1)["permits"]["wrong_count"] == 1
    [piece] = files_with(site.folder / ".lazaret/content", "/home/dana")
    site.write("kept", piece.read_bytes())

    assert [erase(site, key, name="dana")["erased"] for key in ["ana", "ben"]] == [False, True]
    left = [(each["actor"], each["token"], each["path"]) for each in permits(site)]
    assert left == [(None, None, None), (OTHER, None, "/usr/bin/dana"), *[(OTHER, None, None)] * 2]
    assert site.json("verify")["permits"]["undecided"] == 1
    assert "whether 1 permit should have been refused" in site.run("verify").stdout
    done = site.run("--key", "ana", "issue", HELD, "--reason", "x", "--evidence", "kept", expect=1)
    assert "was erased" in done.stderr
