"""A feed that is imported each day from a URL, by a key under a mandate."""

import json
import re
import shlex
import subprocess

import pytest
from harness import ROOT, eventually
from registries import Host, Reply, zipped

IMPORT = ("--key", "ana", "import", "--reason", "feed")


def record(name, package, versions=("1.0.0",), modified="2020-01-01T00:00:00Z", **more):
    affected = [{"package": {"ecosystem": "npm", "name": package}, "versions": list(versions)}]
    return {"id": name, "modified": modified, "affected": affected} | more


def feed(records):
    return zipped({f"{each['id']}.json": json.dumps(each) for each in records})


def host_of(site):
    site.servers.append(Host())
    return site.servers[-1]


def test_releases_are_kept_until_their_record_names_something_new(site):
    records = [record(f"MAL-{number}", f"p{number}") for number in range(300)]
    host = host_of(site.init())

    def daily(*options):
        host.files["/all.zip"] = feed(records)
        answer = site.json(*IMPORT, f"{host.url}/all.zip", "--case", "feed", *options)
        return answer["issued"], len(answer["kept_released"])

    assert daily("--keep-releases") == (300, 0)
    site.lift(
        "--from", site.write("false.txt", "".join(f"pkg:npm/p{number}@1.0.0\n" for number in range(20)))
    )
    assert daily("--keep-releases") == (0, 20)
    records[0] = record("MAL-0", "p0", ["1.0.0", "1.0.1"])
    records[1] = record("MAL-1", "p1", modified="2099-01-01T00:00:00Z", summary="reworded")
    records += [record("OLD-2", "p2"), record("NEW-3", "p3", modified="2099-01-01T00:00:00Z")]
    assert daily("--keep-releases") == (3, 20)
    assert [site.run("check", f"pkg:npm/p{number}@1.0.0", expect=None).returncode for number in range(4)] == [
        1,
        0,
        0,
        1,
    ]
    assert daily() == (18, 0)


def test_only_peoples_release_of_the_same_list_is_kept(site):
    site.init('[templates.brief]\nquiet = "1s"')
    site.lift(site.issue("pkg:npm/drill@1.0.0"))
    site.lift(
        site.json(
            "--key", "ana", "issue", "pkg:npm/lesser@1.0.0", "--reason", "feed", "--actions", "execute"
        )["quarantine"]
    )

    def daily(names, *options):
        path = site.write("a.json", json.dumps([{"name": name, "version": "1.0.0"} for name in names]))
        return site.json(*IMPORT, path, "--ecosystem", "npm", "--keep-releases", *options)["issued"]

    assert daily(["drill", "lesser"]) == 2
    site.lift("pkg:npm/drill@1.0.0")
    assert daily(["drill", "lesser", "new"]) == 1
    assert daily(["timed"], "--release", "brief") == 1
    eventually(lambda: site.json("--key", "ana", "release", "--due")["lifted"])
    assert daily(["timed"], "--release", "brief") == 1


# Format 1 takes no range, and format 2 none that it cannot read.
@pytest.mark.parametrize(("options", "fixed"), [(["--format", "1"], "2.0.0"), ([], "soon")])
def test_only_malware_and_strict(site, options, fixed):
    size = site.init("", *options).json("head")["size"]
    ranged = record("GHSA-4", "d", [])
    ranged["affected"][0]["ranges"] = [{"type": "SEMVER", "events": [{"introduced": "0"}, {"fixed": fixed}]}]
    marked = [
        record("GHSA-1", "a", database_specific={"cwe_ids": ["CWE-506"]}),
        record("GHSA-2", "b", aliases=["MAL-9"]),
        record("MAL-1", "c"),
    ]
    path = site.write(
        "all.zip",
        feed(
            [
                *marked,
                ranged,
                record("GHSA-5", "e", summary="A malicious user can crash it", database_specific=7),
            ]
        ),
    )
    assert (
        "GHSA-4" in site.run(*IMPORT, path, "--strict", expect=2).stderr and site.json("head")["size"] == size
    )
    answer = site.json(*IMPORT, path, "--strict", "--only", "malware")
    assert (answer["issued"], answer["left_aside"]) == (3, 2)


def test_a_url_gives_its_list_and_nothing_else(site):
    host = host_of(site.init())
    secret = site.write("secret.txt", "hidden-words\n")
    host.files |= {
        "/moved": Reply(status=302, headers={"Location": "/a.txt"}),
        "/a.txt": b"pkg:npm/a@1.0.0\n",
        "/loop": Reply(status=302, headers={"Location": "/loop"}),
        "/huge": Reply(headers={"Content-Length": 1 << 30}),
        "/cut": Reply(b"pkg:npm/b", {"Content-Length": 100, "Connection": "close"}),
        "/login": b"<!DOCTYPE html><title>Sign in</title>",
        "/requirements.txt": f"-r {secret}\n".encode(),
    }
    address = host.url.replace("//", "//user:hidden-words@")
    assert site.json(*IMPORT, f"{address}/moved", "--token", "lzt_own")["issued"] == 1
    assert not any("lzt_own" in str(headers) for *_, headers in host.seen)
    for path, status, words in [
        ("loop", 3, "redirect"),
        ("gone", 3, "404"),
        ("cut", 3, "broke off"),
        ("huge", 2, "536870912"),
        ("login", 2, "web page"),
        ("requirements.txt", 0, "not fetched"),
    ]:
        done = site.run(*IMPORT, f"{address}/{path}?key=hidden-words", expect=status)
        assert words in done.stdout + done.stderr and "hidden-words" not in done.stdout + done.stderr, path
    assert "use https" in site.run(*IMPORT, "http://feed.invalid/a.txt", expect=2).stderr
    assert len(site.json("list")["quarantines"]) == 1


def test_the_shipped_timer_runs_under_the_mandate_that_it_describes(site):
    units = [ROOT / "examples" / name for name in ["lazaret-feed.service", "lazaret-feed.timer"]]
    text = units[0].read_text()
    copies = [
        site.write(unit.name, unit.read_text().replace("/usr/local/bin/lazaret", "/bin/true"))
        for unit in units
    ]
    checked = subprocess.run(
        ["systemd-analyze", "verify", *copies], check=False, capture_output=True, text=True
    )
    assert checked.returncode == 0 and "lazaret-feed" not in checked.stderr, checked.stderr
    site.run("key", "new", "feed")
    site.init("\n".join(re.findall(r"^#   (.*)", text, re.MULTILINE)))
    host, token = host_of(site), site.token("feed", "audit")
    host.files["/all.zip"] = feed([record("MAL-1", "a"), record("GHSA-1", "b")])
    site.env |= {"LAZARET_LEDGER": site.serve().url, "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": token}
    line = (
        re.search(r"^ExecStart=\S+ (.*)", text, re.MULTILINE)[1]
        .replace("${FEED}", f"{host.url}/all.zip")
        .replace("%d/", "")
    )
    assert site.json(*shlex.split(line))["issued"] == 1
    site.run("--key", "feed", "issue", "action:install", "--reason", "r", expect=1)
