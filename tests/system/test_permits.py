"""Every enforcement point records what it allowed, and anybody can check that against the chain."""

import signal

import pytest
from console_kit import Visitor
from guard_kit import NOBODY
from harness import eventually, keep_clear_of_midnight
from machines import CLEAR, HELD, follow, serve
from permit_kit import PRIVATE, RECORD, ask_all, deliver, files_with, now, permits
from registries import Registries


@pytest.fixture(params=[("", "--format", "1"), (PRIVATE,)], ids=["format-1", "format-2"])
def node(request, site):
    return serve(site.init(*request.param), config=RECORD)


def exported(site, *options, expect=0):
    site.run("export", "--out", "chain", "--with-content")
    return site.json("verify", "chain", "--trust", site.ledger_id, *options, expect=expect)


def report(site):
    site.run("report", "chain", "--trust", site.ledger_id, "--out", "report.html")
    return (site.folder / "report.html").read_text()


def test_nothing_is_recorded_unasked(site):
    node = serve(site.init())
    size = node.head()["size"]
    assert ask_all(node, [(CLEAR, "dana")]) == [True]
    assert "[record]" in deliver(node, {"subjects": [CLEAR]}).json()["error"]
    node.server.stop()
    site.run("check", CLEAR)
    assert "[record]" in site.run("permits").stdout
    assert "permits" not in exported(site) and site.json("head")["size"] == size
    assert "has ever recorded" in report(site)
    assert not {"permits", "notes-heeded"} & {path.name for path in (site.folder / ".lazaret").iterdir()}


def test_each_is_recorded_once_a_day_and_found_by_any_filter(site, node):
    keep_clear_of_midnight()
    site.issue(HELD)
    questions = [(f"pkg:npm/kit-{n % 300}@1.{n // 300}.0", f"dev-{n % 7}") for n in range(900)]
    for _ in range(2):
        assert all(ask_all(node, questions)) and ask_all(node, [(HELD, "dev-1")]) == [False]
    node.server.stop()
    node = serve(site)
    assert all(ask_all(node, questions))
    for is_served in [True, False]:
        assert [(each["subject"], each["actor"]) for each in permits(site)] == questions[::-1]
        assert len(permits(site, "--subject", "pkg:npm/kit-7")) == 3
        [only] = permits(site, "--subject", "pkg:npm/kit-7@1.1.0")
        assert (only["actor"], only["via"], only["token"]) == ("dev-6", "api", "tester")
        assert only["point"].startswith("server on ")
        assert len(permits(site, "--actor", "Dev-0", "--action", "install")) == 129
        assert len(permits(site, "--limit", "250")) == 250
        assert not permits(site, "--until", "2001-01-01") + permits(site, "--action", "read")
        assert len(site.run("permits", "--csv").stdout.splitlines()) == 901
        if is_served:
            node.server.stop()
    checked = exported(site)["permits"]
    assert (checked["checked"], checked["wrong_count"]) == (900, 0)
    assert site.json("--ledger", "chain", "--trust", site.ledger_id, "permits")["permits"] == permits(site)
    site.run("export", "--out", "bare")
    assert b"dev-0" not in (site.folder / "bare").read_bytes()
    assert "--with-content" in site.run("verify", "bare", "--trust", site.ledger_id).stdout
    assert "--with-content" in site.run("--ledger", "bare", "--trust", site.ledger_id, "permits").stderr


def test_the_requests_of_one_download_can_be_told_apart(site):
    site.init()
    registries = Registries(site)
    registries.publish("npm", "top-kit", "1.0.0", age=60)
    cooling = site.issue("class:new-release")
    for key, command in [("ana", "approve"), ("ben", "approve"), ("ben", "release")]:
        site.run("--key", key, command, cooling, "--except", "pkg:npm/top-kit@1.0.0")
    node = serve(site, config=registries.config('anonymous = true\nnew_for = "2d"') + RECORD)
    assert node.server.fetch("GET", "/proxy/npm/top-kit/-/top-kit-1.0.0.tgz").status == 200
    node.server.stop()
    rows = [row for row in site.run("permits").stdout.splitlines() if "proxy/npm" in row]
    assert len(rows) == len(set(rows)) == 3 and sum("(as new-release)" in row for row in rows) == 1, rows


def test_every_way_of_asking_is_recorded(site):
    site.init()
    registries = Registries(site)
    registries.publish("npm", "top-kit", "1.0.0")
    doors = '\n[gates.mirror]\nproxy = "envoy"\nlayout = "npm"\n[admission.live]\nanonymous = true\n'
    node = serve(site, config=registries.config("anonymous = true") + doors + RECORD)
    fetch, token = node.server.fetch, node.token
    assert fetch("GET", "/proxy/npm/top-kit/-/top-kit-1.0.0.tgz").status == 200
    assert fetch("GET", "/gate/mirror/gated/-/gated-1.0.0.tgz", token=token).status == 200
    pod = {"spec": {"containers": [{"name": "web", "image": "example.org/web:1"}]}}
    asked = {"uid": "1", "operation": "CREATE", "object": pod, "userInfo": {"username": "deployer"}}
    review = {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "request": asked}
    assert fetch("POST", "/admission/live", review).json()["response"]["allowed"]
    evaluation = {
        "subject": {"type": "user", "id": "eva"},
        "action": {"name": "read"},
        "resource": {"type": "document", "id": "7"},
    }
    assert fetch("POST", "/access/v1/evaluation", evaluation, token).json()["decision"]
    site.run("check", "id:by/socket")
    site.run("--ledger", node.url, "--trust", site.ledger_id, "--token", token, "check", "id:by/url")
    edge = follow(site, node.url, token)
    eventually(lambda: (site.folder / "edge/permits/running").exists())
    edge.comes_to("allowed", "id:by/follower")
    edge.server.stop()
    node.server.stop()
    site.write("tool", "#!/bin/sh\n").chmod(0o755)
    # A repeat is recorded again on a new day.
    keep_clear_of_midnight()
    for _ in range(2):
        site.run("check", "id:by/folder")
        site.run("run", "--", "./tool")

    found = permits(site)
    assert {"proxy/npm", "gate/mirror", "admission/live", "authzen"} < {each["via"] for each in found}
    ways = [
        (each["subject"], each["via"], each["delivered_by"]) for each in found if "by/" in each["subject"]
    ]
    assert sorted(ways) == [
        ("id:by/folder", "command", None),
        ("id:by/follower", "api", "tester"),
        ("id:by/socket", "command", None),
        ("id:by/url", "api", None),
    ]
    assert [
        each["point"] for each in found if each["subject"].startswith("sha256:") and each["via"] == "command"
    ] == ["commands"]


def test_a_guard_records_everyone_who_starts_a_file(guarded):
    # A repeat is recorded again on a new day.
    keep_clear_of_midnight()
    site = guarded.init()
    site.serve(config=RECORD).stop()
    site.program("m/tool")
    _, following = site.serve_to_guards()
    guard = site.guard(*following, "--host", "web-1")
    eventually(lambda: (site.folder / "copy/permits/running").exists())
    for _ in range(3):
        assert site.runs("m/tool") and site.runs(f"{NOBODY} m/tool")
    guard.stop()
    found = permits(site, "--subject", "m/tool")
    assert sorted(each["actor"] for each in found) == ["nobody", "root"]
    assert {(each["point"], each["via"], each["path"][-7:]) for each in found} == {
        ("guard on web-1", "guard", "/m/tool")
    }


def test_an_issuance_says_who_had_it(site, node):
    ask_all(node, [(f"pkg:npm/bad@1.{n}.0", name) for n, name in enumerate(["ida", "<b>joe", "kim"])])
    ask_all(node, [(CLEAR, "lou")])
    issue = ("--key", "ana", "issue", "--reason", "malware", "--case", "bad")
    assert "1 permit for ida" in site.run(*issue, "pkg:npm/bad@1.0.0").stdout
    assert "permits_before" not in site.json(*issue, "pkg:npm/unused")
    whole = site.json(*issue, "pkg:npm/bad")
    assert whole["permits_before"] == {"count": 3, "complete": True, "actors": ["<b>joe", "ida", "kim"]}
    if site.json("head")["format"] != 1:
        ranged = site.json(*issue, "pkg:npm/bad", "--versions", ">=1.1.0")
        assert ranged["permits_before"]["actors"] == ["<b>joe", "kim"]
    site.issue("pkg:npm/other")
    assert len(permits(site, "--case", "bad")) == len(permits(site, "--quarantine", whole["quarantine"])) == 3
    visitor = Visitor(node.server, node.token)
    page = visitor.get(f"/quarantines/{whole['quarantine']}").body.decode()
    assert (
        "Allowed before it was held" in page
        and "joe<" in page
        and "<b>joe" not in page
        and ">lou<" not in page
    )


def test_verify_names_a_forged_permit(site, node):
    before = node.head()["size"]
    quarantine = site.issue(HELD)
    site.issue("actor:mole")
    true = [{"subjects": [CLEAR]}, {"subjects": [HELD], "size": before}]
    assert deliver(node, *true).status == 200
    survey = exported(site)["permits"]
    # Nobody is believed about the time before the chain asked for permits.
    assert survey["checked"] == 2 and survey["recording"][0]["since"] == survey["unrecorded"][0][1] > "2002"
    forged = [
        {"subjects": [HELD], "details": {"actor": "<i>eve"}},
        {"subjects": [CLEAR], "details": {"actor": "mole"}},
        {"subjects": [HELD], "size": before, "time": now(-600)},
        {"subjects": [CLEAR], "size": 1 << 40},
    ]
    index = deliver(node, *forged).json()["index"]
    found = exported(site, expect=1)
    assert found["valid"] and found["permits"]["wrong_count"] == 4
    wrong = found["permits"]["wrong"]
    assert [each["quarantines"] == [quarantine] for each in wrong] == [True, False, True, False]
    assert "stale head" in wrong[2]["fault"] and wrong[0]["delivered_by"] == "tester"
    done = site.run("verify", expect=1)
    assert f"install of {HELD} by <i>eve" in done.stdout and f"--permits-from {index + 1}" in done.stderr
    assert HELD in site.run("verify", "--permits-from", index + 1).stdout
    page = report(site)
    assert "Allowed while it was held" in page and "<i>eve" not in page and "eve" in page

    for bad in [{"subjects": []}, {"subjects": ["pkg:"]}, {"subjects": [CLEAR], "details": {"actor": "Eve"}}]:
        assert deliver(node, bad).status == 400


def test_the_report_says_who_recorded_and_counts_a_crash(site):
    node = serve(site.init(), config=RECORD)
    ask_all(node, [(CLEAR, "dana")])
    eventually(lambda: files_with(site.folder / ".lazaret", "dana"))
    node.server.kill()
    node = serve(site, config=RECORD)
    assert {each["actor"] for each in permits(site)} == {"dana"}
    site.write("server.toml", "[record]\npermits = false\n")
    node.server.process.send_signal(signal.SIGHUP)
    eventually(lambda: b"false" in (site.folder / ".lazaret/notes-heeded").read_bytes())
    ask_all(node, [(CLEAR, "unseen")])
    node.server.stop()
    site.run("check", CLEAR)
    assert {each["actor"] for each in permits(site)} == {"dana"}
    survey = exported(site)["permits"]
    assert sum(stretch["crashes"] for stretch in survey["recording"]) == 1
    assert survey["unrecorded"][-1][0] == max(stretch["until"] for stretch in survey["recording"])
    page = report(site)
    assert "server on " in page and "When none is known to have recorded" in page


def test_a_folder_that_takes_no_permits_delays_nothing_and_counts_them(site):
    node = serve(site.init(), config=RECORD)
    ask_all(node, [(CLEAR, "first")])
    assert len(permits(site)) == 1
    spool = site.folder / ".lazaret/permits"
    spool.rename(site.folder / "aside")
    spool.write_text("in the way")
    assert all(ask_all(node, [(CLEAR, f"dev-{n}") for n in range(500)]))
    eventually(lambda: "counted, and not recorded" in node.server.log.read_text())
    spool.unlink()
    (site.folder / "aside").rename(spool)
    node.server.stop()
    survey = exported(site)["permits"]
    lost = sum(stretch["lost"] for stretch in survey["recording"])
    assert lost > 0 and lost + survey["checked"] == 501


def test_a_guard_that_holds_the_ledger_turns_recording_on(guarded):
    site = guarded.init()
    site.program("m/tool")
    site.guard("--config", site.write("guard.toml", RECORD))
    assert site.runs("m/tool")
    assert [each["actor"] for each in eventually(lambda: permits(site, "--subject", "m/tool"))] == ["root"]
