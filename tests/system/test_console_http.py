"""The console's sessions, roles, headers, lists and downloads, over plain HTTP."""

import csv
import io
import re
import urllib.parse
import zipfile

from console_kit import Visitor
from harness import Site, eventually

PAD, EVIL = "pkg:npm/left-pad@1.3.0", "pkg:pypi/evil@1.0"


def test_a_session_is_a_guarded_cookie_that_ends(site):
    token = site.init().token("rita", "audit")
    server = site.serve()
    rita, again = Visitor(server, token), Visitor(server, token)
    assert (
        "HttpOnly" in rita.set_cookie and "SameSite=Lax" in rita.set_cookie and token not in rita.set_cookie
    )
    assert rita.get("/api/v1/head").status == 401
    policy = rita.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy

    assert rita.post("/sign-out", csrf=rita.csrf()).status == 303
    assert (rita.get("/").status, again.get("/").status) == (401, 200)
    site.run("token", "revoke", "rita")
    eventually(lambda: again.get("/").status == 401)
    assert Visitor(server).post("/sign-in", token=token).status == 401


def test_the_cookie_is_secure_behind_https(site):
    token = site.init().token("rita", "audit")
    assert (
        "; Secure"
        in Visitor(site.serve(config='public_url = "https://ledger.example.org"'), token).set_cookie
    )


def test_forms_from_elsewhere_do_nothing(site):
    token = site.init().token("rita", "audit")
    server = site.serve()
    rita, other = Visitor(server, token), Visitor(server, token)
    for fields in ({}, {"csrf": other.csrf()}):
        assert rita.post("/sign-out", **fields).status == 403
    for headers in ({"Origin": "https://example.org"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        assert rita.post("/sign-out", headers, csrf=rita.csrf()).status == 403
        assert Visitor(server).post("/sign-in", headers, token=token).status == 403
    assert server.fetch("POST", "/sign-out", b"csrf=", token).status == 403
    assert rita.get("/").status == 200
    for wanted in ("//example.org", "/\\example.org", "https://example.org", "/\t/example.org"):
        assert Visitor(server).post("/sign-in", token=token, next=wanted).headers["Location"] == "/"


def test_each_role_sees_only_its_pages(site):
    quarantine = site.init().issue(PAD)
    tokens = {role: site.token(role, role) for role in ("audit", "decide", "intake", "moderate", "content")}
    server = site.serve()
    audited = ["/quarantines", f"/quarantines/{quarantine}", f"/quarantines/{quarantine}/bundle"]
    audited += ["/refusals", "/refusals.csv", "/policy"]
    readers = {path: {"audit"} for path in audited} | {f"/search?q={PAD}": {"audit", "decide"}}
    readers["/review"] = {"moderate"}
    for path, roles in readers.items():
        assert Visitor(server).get(path).status == 401
        for role, token in tokens.items():
            answer = Visitor(server, token).get(path)
            assert answer.status == (200 if role in roles else 403), (path, role)
            assert role in roles or b"left-pad" not in answer.body
    assert server.fetch("GET", "/", token=tokens["audit"]).status == 200
    assert server.fetch("GET", "/", token=tokens["intake"]).status == 403
    assert Visitor(server, tokens["decide"]).get("/").headers["Location"] == "/search"
    assert 'href="/policy"' not in Visitor(server, tokens["decide"]).page("/search")


def test_evidence_and_bundles_are_downloads(site):
    content = b"<script>alert(1)</script>"
    quarantine = site.init().issue(PAD, "--evidence", site.write('a "page".html', content))
    other = site.issue(EVIL)
    tokens = site.token("rita", "audit", "content"), site.token("aud", "audit")
    server = site.serve()
    rita, auditor = (Visitor(server, token) for token in tokens)
    link = re.search(r'href="([^"]+/evidence[^"]+)"', rita.page(f"/quarantines/{quarantine}"))[1]
    answer = rita.get(link)
    assert answer.body == content
    assert answer.headers["Content-Type"] == "application/octet-stream"
    assert answer.headers["Content-Disposition"] == 'attachment; filename="a__page_.html.evidence"'
    assert answer.headers["X-Content-Type-Options"] == "nosniff"
    assert rita.get(link.replace(quarantine, other)).status == 404
    assert auditor.get(link).status == 403 and link not in auditor.page(f"/quarantines/{quarantine}")
    site.issue("actor:rita")
    assert rita.get(link).status == 403

    bundle = site.write("bundle", auditor.get(f"/quarantines/{quarantine}/bundle").body)
    assert site.json("verify", bundle, "--trust", site.ledger_id, "--subject", PAD)["quarantined"]


def test_filtered_refusals_are_exactly_those_that_the_command_lists(site):
    whole = site.init().issue("pkg:npm/left-pad")
    site.issue(EVIL)
    versions = [f"pkg:npm/left-pad@1.0.{patch}" for patch in range(2_100)]
    site.run("check", *versions, "--actor", "bulk", expect=1)
    token, server = site.token("rita", "audit"), site.serve()
    for number in range(30):
        asked = (
            "--actor",
            ["ci", "=Zoë & co"][number % 2],
            "--action",
            ["install", "read", "execute"][number % 3],
        )
        site.run("check", PAD, EVIL, *asked, expect=1)
    rita = Visitor(server, token)
    filters = [
        ({}, 2_160),
        ({"actor": "=ZOË & CO"}, 30),
        ({"actor": "ci", "action": "install", "subject": EVIL}, 5),
        ({"subject": "pkg:npm/left-pad@1.0.7"}, 1),
        ({"quarantine": whole, "action": "read", "since": "2020-01-01"}, 10),
        ({"actor": "bulk", "action": "read"}, 0),
        ({"until": "2020-01-01"}, 0),
    ]
    for chosen, count in filters:
        query = urllib.parse.urlencode(chosen)
        options = [f"--{name}={value}" for name, value in chosen.items()]
        listed = site.run("refusals", "--csv", "--limit", "5000", *options).stdout
        downloaded = rita.get(f"/refusals.csv?{query}").body.decode("utf-8-sig")
        rows = list(csv.DictReader(io.StringIO(downloaded)))
        assert len(rows) == count and rows == list(csv.DictReader(io.StringIO(listed))), chosen
        assert not any(row["actor"].startswith("=") for row in rows)
        if chosen:
            assert (
                sum(page.count('class="number times"') for page in rita.pages(f"/refusals?{query}")) == count
            )
    for path in ("/refusals", "/refusals.csv"):
        answer = rita.get(f"{path}?since=01/02/2026")
        assert answer.status == 400 and b"ambiguous" in answer.body


def test_quarantines_are_listed_once_each_under_their_state(site):
    token, server = site.init().token("rita", "audit"), site.serve()
    ids = [site.issue(f"pkg:npm/bad@1.0.{patch}") for patch in range(28)]
    site.lift(ids[3])
    site.run("--key", "ana", "approve", ids[5])
    rita = Visitor(server, token)

    def listed(state):
        return re.findall(r'href="/quarantines/(q[^"]+)"', "".join(rita.pages(f"/quarantines?state={state}")))

    assert listed("all") == ids[::-1]
    assert listed("standing") == [each for each in ids[::-1] if each != ids[3]]
    assert (listed("lifted"), listed("releasing"), listed("rejected")) == ([ids[3]], [ids[5]], [])
    assert rita.get("/quarantines/q999-00000000").status == 404
    assert rita.get("/quarantines/nonsense").status == 400


def test_only_a_moderators_own_form_decides(site):
    site.init()
    tokens = [site.token(*holder) for holder in (("bot", "intake"), ("mo", "moderate"), ("aud", "audit"))]
    server = site.serve()
    for name in ("one", "two"):
        entry = {"id": name, "content_preview": "held words"}
        assert server.fetch("POST", "/admin/memory/quarantine", entry, tokens[0]).status == 200
    mo, auditor = Visitor(server, tokens[1]), Visitor(server, tokens[2])
    two, one = re.findall(r'name="item" value="([^"]+)"', mo.page("/review"))
    assert "held words" not in "".join(auditor.page(path) for path in ("/", "/quarantines"))

    assert mo.post("/review", item=one, verdict="accept").status == 403
    assert auditor.post("/review", item=one, verdict="accept", csrf=auditor.csrf()).status == 403
    assert mo.post("/review", item=one, csrf=mo.csrf()).status == 400
    assert mo.post("/review", item=[one, "memory:zz"], verdict="accept", csrf=mo.csrf()).status == 400
    assert mo.post("/review", item=[one] * 51, verdict="accept", csrf=mo.csrf()).status == 303
    assert "Nothing was decided" in mo.page("/review")
    site.run("check", "id:memory/one", expect=1)

    mo.post("/review", item=one, verdict="reject", csrf=mo.csrf())
    mo.post("/review", item=[one, two], verdict="accept", csrf=mo.csrf())
    page = mo.page("/review")
    assert "1 item accepted and released" in page and "The memory one was not decided" in page
    assert "accepted and released" not in mo.page("/review")
    site.run("check", "id:memory/one", expect=1)
    site.run("check", "id:memory/two")


def test_the_banner_reports_anomalies_and_blocked_archives(site):
    token, server = site.init().token("rita", "audit", "intake"), site.serve()
    rita = Visitor(server, token)
    assert "in the last 24 hours" not in rita.page("/")
    for reason in ("qps_spike", "entropy_burst"):
        anomaly = {"time": "2026-03-01T10:00:00Z", "reason": reason}
        assert server.fetch("POST", "/api/v1/guards/dns", anomaly, token).status == 200
    with zipfile.ZipFile(site.folder / "<i>parcel.zip", "w") as archive:
        archive.writestr("../outside", "x")
    site.run("unpack", "<i>parcel.zip", "out", expect=1)
    assert re.search(r"2 DNS anomalies.*entropy_burst.*\n.*1 blocked archive.*<i>parcel.zip", rita.page("/"))
    assert b"<i>" not in rita.get("/").body


def test_search_obeys_a_consulted_ledger(site):
    (site.folder / "supplier").mkdir()
    supplier = Site(site.folder / "supplier").init('origin = "supplier.example.org/log"')
    supplier.servers = site.servers
    quarantine = supplier.issue(PAD)
    consult = f'[[consult]]\nurl = "{supplier.serve("--public").url}"\ntrust = "{supplier.ledger_id}"'
    token = site.init().token("rita", "audit")
    rita = Visitor(site.serve(config=consult), token)
    eventually(lambda: "Would be allowed" in rita.page(f"/search?q={EVIL}"))
    page = rita.page(f"/search?q={PAD}")
    assert "Would be refused" in page and quarantine in page and "supplier.example.org/log" in page
    assert f"/quarantines/{quarantine}" not in page


def test_a_follower_shows_on_the_overview_and_without_its_source_allows_nothing(site):
    site.init('[freshness]\ndefault = "2s"')
    tokens = site.token("rita", "audit"), site.token("edge-1", "audit", "decide")
    source = site.serve()
    edge = site.serve(
        "--ledger", "edge", "--follow", source.url, "--trust", site.ledger_id, "--token", tokens[1]
    )
    eventually(lambda: "edge-1: up to date" in Visitor(source, tokens[0]).page("/"))
    rita = Visitor(edge, site.json("--ledger", "edge", "token", "new", "rita", "--role", "audit")["token"])
    eventually(lambda: "Would be allowed" in rita.page(f"/search?q={PAD}"))
    source.stop()
    eventually(lambda: "not ready" in rita.page("/"))
    page = rita.page(f"/search?q={PAD}")
    assert "Would be refused" in page and "no fresh head" in page


def test_to_includes_the_second_and_the_minute_that_it_names(site):
    site.init().issue("pkg:npm/@acme/ui")
    site.run("check", "pkg:npm/@acme/ui", expect=1)
    [shown] = [each["time"] for each in site.json("refusals")["refusals"]]
    token = site.token("aud", "audit")
    auditor = Visitor(site.serve(), token)
    for until in [shown, shown[:19], shown[:16], f"{shown[:19]}%2B00:00"]:
        assert "pkg:npm/@acme/ui" in auditor.page(f"/refusals?until={until}") and "acme" in auditor.page(
            f"/refusals.csv?until={until}"
        )
    assert "From is after To" in auditor.get("/refusals?since=2026-02-01&until=2026-01-01").body.decode()


def test_the_supersede_that_an_actors_page_shows_counts(site):
    quarantine = site.init().issue("actor:bot", "--release", "remediated")
    token = site.token("aud", "audit")
    page = Visitor(site.serve(), token).page(f"/quarantines/{quarantine}")
    [command] = re.findall(r"lazaret (supersede .*?) --ledger", page)
    before = site.json("show", quarantine)["missing"]
    site.run(
        "--key",
        "ana",
        *command.replace("ORIGINAL", "id:model/1").replace("REPLACEMENT", "id:model/2").split(),
    )
    assert site.json("show", quarantine)["missing"] != before
