"""Commands and pages say of a quarantine what a decision would: of time, other ledgers and approvals."""

import datetime
import html
import subprocess

from harness import BINARY, Site, eventually
from test_console_http import Visitor
from test_limits_waiting import Clock

HELD, OTHER = "pkg:npm/held@1.0.0", "pkg:npm/other@1.0.0"
DAY = 86_400


def today():
    return datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d")


def test_a_lift_by_a_clock_that_was_ahead_still_holds_for_every_reader(site):
    token = site.init().token("rita", "audit")
    quarantine = site.issue(HELD, "--release", "cool-off")
    clocks, true_env = Clock(site.folder), site.env
    clocks.skip(4 * DAY)
    site.env = true_env | clocks.env
    site.run("--key", "ana", "release", quarantine)
    site.env = true_env

    def assert_held():
        site.run("export", "--out", "chain")
        site.run("export", "--subject", HELD, "--out", "bundle")
        for file in [[], ["chain"], ["bundle"]]:
            found = site.json("--trust", site.ledger_id, "verify", *file, "--subject", HELD)
            assert found["quarantined"] and found["quarantines"][0]["holds_until"], file
            assert any("a clock was wrong" in limit for limit in found["cannot_establish"])

    assert_held()
    assert "still holds" in site.run("check", HELD, expect=1).stdout
    later = site.issue(OTHER)
    assert_held()
    assert site.json("verify", "--subject", OTHER, "--at", today())["quarantined"]
    assert not site.json("verify", "--subject", OTHER, "--at", "2020-01-01")["quarantined"]
    for _ in range(2):
        assert [view["quarantine"] for view in site.json("list")["quarantines"]] == [later, quarantine]
        server = site.servers[0] if site.servers else site.serve()
    assert "still refuses until" in Visitor(server, token).page(f"/quarantines/{quarantine}")
    server.stop()

    site.env = true_env | clocks.env
    site.run("check", HELD)
    assert site.json("verify", "--subject", HELD)["quarantined"] is False


def test_a_bundle_answers_for_each_subject_and_a_day_for_its_widest_scope(site):
    quarantine = site.init().issue(HELD)
    site.lift(quarantine, "--keep-actions", "install")
    site.run("export", "--subject", OTHER, "--subject", HELD, "--out", "bundle")
    verify = ["--trust", site.ledger_id, "verify", "bundle"]
    answers = site.json(*verify)["answers"]
    assert [(answer["subject"], answer["quarantined"]) for answer in answers] == [
        (OTHER, False),
        (HELD, True),
    ]
    assert quarantine in site.run(*verify).stdout and site.json(*verify)["subject"] == HELD

    def scope(*when):
        return site.json(*verify, "--subject", HELD, *when)["quarantines"][0]["scope"]

    issued_on = site.json("show", quarantine)["issued_at"][:10]
    assert scope() == "install, for every consumer"
    assert scope("--at", issued_on) == "every action, for every consumer"
    assert "no, not at any time from" in site.run(*verify, "--subject", OTHER, "--at", issued_on).stdout


def test_resolve_and_the_library_obey_a_consulted_ledger(site):
    (site.folder / "supplier").mkdir()
    supplier = Site(site.folder / "supplier").init('[freshness]\ndefault = "2s"')
    supplier.servers = site.servers
    tool = site.write("tool", "held by the supplier")
    quarantine = supplier.issue(HELD, tool)
    source = supplier.serve("--public")
    token = site.init().token("rita", "audit")
    site.run("--key", "ana", "supersede", OTHER, HELD)
    server = site.serve(config=f'[[consult]]\nurl = "{source.url}"\ntrust = "{supplier.ledger_id}"')
    by_url = ["--ledger", server.url, "--trust", site.ledger_id, "--token", token]

    def resolve(subject):
        return server.fetch("GET", f"/api/v1/resolve?subject={subject}", token=token)

    eventually(lambda: resolve(HELD).status == 200)
    assert resolve(HELD).json()["quarantined"]
    for resolved in [
        resolve(OTHER).json(),
        site.json("resolve", OTHER),
        site.json(*by_url, "resolve", OTHER),
    ]:
        assert not resolved["quarantined"] and resolved["current_quarantined"]
        assert resolved["hops"][1]["unproven"] == [quarantine]
    assert "consults" in site.run("list", "--subject", HELD).stderr

    source.stop()
    eventually(lambda: resolve(OTHER).status == 503)
    site.run("resolve", OTHER, expect=3)
    server.stop()
    site.run("resolve", OTHER, expect=3)
    embed = [BINARY.parent / "examples/embed", site.folder / ".lazaret", tool]
    done = subprocess.run(embed, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 1 and "refused" in done.stderr and not done.stdout


def test_a_stale_follower_resolves_nothing_and_calls_no_list_complete(site):
    token = site.init('[freshness]\ndefault = "1s"').token("edge", "audit", "decide")
    source = site.serve()
    edge = site.serve("--ledger", "edge", "--follow", source.url, "--trust", site.ledger_id, "--token", token)
    token = site.json("--ledger", "edge", "token", "new", "rita", "--role", "audit")["token"]

    def resolve():
        return edge.fetch("GET", f"/api/v1/resolve?subject={HELD}", token=token)

    eventually(lambda: resolve().status == 200)
    by_url = ["--ledger", edge.url, "--trust", site.ledger_id, "--token", token]
    for place in ["--ledger", "edge"], by_url:
        eventually(lambda place=place: site.run(*place, "list").stdout == "No quarantine matches.\n")
    source.stop()
    site.issue(HELD)
    eventually(lambda: resolve().status == 503)
    assert "no fresh head" in resolve().json()["error"]
    site.run("--ledger", "edge", "resolve", HELD, expect=3)

    def warns(*place):
        said = site.run(*place, "list", "--subject", HELD)
        assert "out of date" in said.stdout and "no fresh head" in said.stderr
        assert "no fresh head" in site.json(*place, "list")["stale"]

    assert "no fresh head" in edge.fetch("GET", "/api/v1/quarantines", token=token).json()["stale"]
    assert b"Lists may be out of date" in edge.fetch("GET", "/quarantines", token=token).body
    warns(*by_url)
    warns("--ledger", "edge")
    edge.stop()
    warns("--ledger", "edge")
    assert "stale" not in site.json("list")
    site.run("--ledger", edge.url, "--trust", site.ledger_id, "--token", token, "resolve", HELD, expect=3)


def test_a_violation_says_that_it_reached_its_subjects_class(site):
    own, of_class = site.init().issue(HELD), site.issue("class:miner")
    site.run("--key", "ana", "classify", HELD, "miner")
    for quarantine in [own, of_class]:
        site.run("--key", "ana", "approve", quarantine)
    reported = site.json("--key", "ben", "violation", HELD, "--reason", "ran again")
    assert (reported["affected"], reported["unaffected"]) == ([own, of_class], [])
    assert [site.json("show", name)["approvals"] for name in [own, of_class]] == [[], []]
    assert "no quarantine" in site.run("--key", "ben", "violation", OTHER, "--reason", "ran").stdout


def test_in_format_1_a_violation_says_which_quarantines_it_did_not_reach(site):
    own, of_class = site.init("", "--format", "1").issue(HELD), site.issue("class:miner")
    site.run("--key", "ana", "classify", HELD, "miner")
    for quarantine in [own, of_class]:
        site.run("--key", "ana", "approve", quarantine)
    report = ["--key", "ben", "violation", HELD, "--reason", "ran again"]
    reported = site.json(*report)
    assert (reported["affected"], reported["unaffected"]) == ([own], [of_class])
    assert [len(site.json("show", name)["approvals"]) for name in [own, of_class]] == [0, 1]
    assert "lazaret violation class:miner" in site.run(*report).stdout
    assert site.json("--key", "ben", "violation", "class:miner", "--reason", "again")["affected"] == [
        of_class
    ]
    assert "no quarantine" in site.run("--key", "ben", "violation", OTHER, "--reason", "ran").stdout


def test_void_approvals_get_no_credit(site):
    token = site.init().token("rita", "audit")
    violated, orphaned, standing, lifted = (site.issue(f"pkg:npm/p{at}@1.0.0") for at in range(4))
    rita = Visitor(site.serve(), token)
    for quarantine, approver in [(violated, "ana"), (orphaned, "cy"), (standing, "ben"), (lifted, "cy")]:
        site.run("--key", approver, "approve", quarantine)
    site.run("--key", "ana", "approve", lifted)
    site.run("--key", "ana", "release", lifted)
    assert "Release begun (3)" in rita.page("/quarantines")

    site.run("--key", "ben", "violation", "pkg:npm/p0@1.0.0", "--reason", "ran again")
    sections = site.run("policy", "show").stdout.split("\n[")
    site.amend("\n[".join(section for section in sections if not section.startswith("authorities.cy")))
    page = rita.page("/quarantines?state=releasing")
    assert "Release begun (1)" in page and standing in page
    for quarantine, approvers in {
        violated: [],
        orphaned: [],
        standing: ["ben"],
        lifted: ["cy", "ana"],
    }.items():
        shown = site.json("show", quarantine)
        assert [approval["by"] for approval in shown["approvals"]] == approvers
        assert any(event.get("void") for event in shown["events"]) == (not approvers)
        page = rita.page(f"/quarantines/{quarantine}")
        assert ("Approved so far" in page) == (quarantine == standing)
        assert ("now void" in page) == (not approvers)

    # Past a hundred quarantines, the oldest are in the register.
    site.write("more.txt", "\n".join(f"pkg:npm/more{at}@1.0.0" for at in range(120)))
    site.run("--key", "ana", "import", "more.txt", "--reason", "more")
    site.run("export", "--out", "chain")
    site.run("--trust", site.ledger_id, "report", "chain", "--out", "report.html")
    report = html.unescape((site.folder / "report.html").read_text())
    credited = {name for name in [violated, orphaned, standing, lifted] for line in report.splitlines()
                if name in line and "approved by" in line and ", issued " in line}  # fmt: skip
    assert credited == {standing, lifted}
    assert '<td>cy</td><td>policy 1</td><td class="number">2</td><td class="number">1</td>' in report


def test_a_lifted_quarantine_warns_for_any_subject_that_is_still_held(site):
    token = site.init().token("rita", "audit")
    lifted, other = site.issue(OTHER, "pkg:gem/inkwell@2.1.0"), site.issue("pkg:gem/inkwell")
    site.lift(lifted)
    page = Visitor(site.serve(), token).page(f"/quarantines/{lifted}")
    assert "is still held by another quarantine" in page and other in page
