"""Tokens that expire, rotate and speak for one actor; their notes; and tokens and sessions in a cluster."""

import concurrent.futures
import json
import time

from console_kit import Visitor
from etcd_cluster import MEMBERS, cluster_in
from harness import eventually
from intake_kit import MEMORY, Desk

HELD, CLEAN = "pkg:npm/held@1.0.0", "pkg:npm/clean@1.0.0"


def make(site, name, *options, roles="audit,decide"):
    return site.json("token", "new", name, "--role", roles, *options)


def works(server, token):
    return server.fetch("GET", "/api/v1/head", token=token["token"]).status == 200


def notes(site, ledger=".lazaret"):
    """What the chain says of tokens, oldest first. No secret or hash of one is in it."""
    site.run(
        "--ledger",
        ledger,
        "export",
        "--format",
        "jsonl",
        "--out",
        path := site.folder / f"chain-{time.monotonic()}",
    )
    stored = {each.name: each for each in (site.folder / ledger / "content").glob("*/*")}
    lines = [line for line in path.read_text().splitlines() if '"token.' in line]
    found = [json.loads(file.read_text()) for line in lines for name, file in stored.items() if name in line]
    assert all(
        set(note) == {"deed", "time", "name", "id", "roles", "created", "expires", "actor"} for note in found
    )
    return [(note["deed"], note["name"], note["id"]) for note in found]


def test_a_token_that_expires_ends_its_calls_and_its_sessions(site):
    server = site.init().serve()
    # The brief one comes last, so that no other command uses up its time.
    long, brief = make(site, "long", "--expires", "90d"), make(site, "brief", "--expires", "4s")
    visitor = Visitor(server, brief["token"])
    assert works(server, brief) and visitor.get("/").status == 200
    eventually(lambda: not works(server, brief))
    assert visitor.get("/").status == 401 and works(server, long)
    assert "expired" in site.run("token", "list").stdout
    assert json.loads((site.folder / ".lazaret/tokens.json").read_text())["version"] == 3
    for period in ["0s", "soon", "3M", "99999years"]:
        site.run("token", "new", "other", "--role", "audit", "--expires", period, expect=2)


def test_tokens_overlap_while_they_rotate_and_each_change_is_noted_once(site):
    first = make(site.init(), "svc")
    assert "--rotate" in site.run("token", "new", "SVC", "--role", "audit", expect=2).stderr
    server = site.serve()
    second, third = make(site, "svc", "--rotate"), make(site, "svc", "--rotate")
    assert all(works(server, token) for token in [first, second, third])
    site.run("token", "revoke", "svc", "--id", second["id"])
    assert [works(server, token) for token in [first, second, third]] == [True, False, True]
    site.run("token", "revoke", "svc", "--older")
    assert [works(server, token) for token in [first, third]] == [False, True]
    site.run("token", "revoke", "svc", "--older", expect=2)
    server.stop()
    site.run("token", "revoke", "svc")
    made, revoked = [first, second, third], [second, first, third]
    assert notes(site) == [
        (deed, "svc", token["id"])
        for deed, tokens in [("made", made), ("revoked", revoked)]
        for token in tokens
    ]


def test_a_change_that_cannot_be_noted_holds_at_once_and_is_noted_later(site):
    token = make(site.init(), "svc")
    (site.folder / ".lazaret/keys").rename(site.folder / "keys")
    assert "has yet to be noted" in site.run("token", "revoke", "svc").stderr
    (site.folder / "keys").rename(site.folder / ".lazaret/keys")
    assert not works(site.serve(), token)
    eventually(lambda: site.json("head")["size"] == 4)
    assert [deed for deed, *_ in notes(site)] == ["made", "revoked"]


def test_adopting_follows_a_rotation_and_brings_nothing_revoked_back(site):
    site.init()
    old = site.json("--ledger", "other", "token", "new", "svc", "--role", "audit")
    site.run("token", "adopt", "other/tokens.json")
    new = site.json("--ledger", "other", "token", "new", "svc", "--role", "audit", "--rotate")
    site.run("--ledger", "other", "token", "revoke", "svc", "--older")
    server = site.serve()
    site.run("token", "adopt", "other/tokens.json")
    assert (works(server, old), works(server, new)) == (False, True)
    site.run("token", "revoke", "svc")
    assert "stays revoked" in site.run("token", "adopt", "other/tokens.json").stderr and not works(
        server, new
    )


def test_a_bound_token_asks_only_as_its_actor(site):
    site.init().issue(HELD)
    token = make(site, "runner", "--actor", "CI", roles="decide,intake")["token"]
    assert "--actor ci" in site.run("token", "new", "runner", "--role", "decide", "--rotate", expect=2).stderr
    server = site.serve(config='gates.npm = { proxy = "envoy", layout = "npm" }\n[admission.prod]')

    def post(path, body):
        return server.fetch("POST", path, body, token)

    def evaluation(actor):
        return {
            "subject": {"type": "user", "id": actor},
            "action": {"name": "read"},
            "resource": {"type": "package", "id": CLEAN},
        }

    remote = ("--ledger", server.url, "--trust", site.ledger_id, "--token", token, "check")
    assert post("/api/v1/decisions", {"subject": CLEAN, "actor": "Ci"}).json()["allowed"]
    assert post("/access/v1/evaluation", evaluation("ci")).json()["decision"]
    site.run(*remote, CLEAN, "--actor", "ci")
    assert not post("/api/v1/decisions", {"subject": HELD}).json()["allowed"]
    for path, body in [
        ("/api/v1/decisions", {"subject": HELD, "actor": "victim"}),
        ("/api/v1/decisions/batch", {"requests": [{"subject": CLEAN}, {"subject": HELD, "actor": "victim"}]}),
        ("/access/v1/evaluation", evaluation("victim")),
        ("/admission/prod", {}),
    ]:
        assert post(path, body).status == 403, path
    answers = post("/access/v1/evaluations", {"evaluations": [evaluation("ci"), evaluation("victim")]}).json()
    assert [each["decision"] for each in answers["evaluations"]] == [True, False]
    for subject in [CLEAN, HELD]:
        done = site.run(*remote, subject, "--actor", "victim", expect=None)
        assert done.returncode != 0 and "only for the actor ci" in done.stderr
    assert [each["actor"] for each in site.json("refusals")["refusals"]] == ["ci"]

    assert server.fetch("GET", "/gate/npm/clean/-/clean-1.0.0.tgz", token=token).status == 200
    site.issue("actor:ci")
    assert not post("/api/v1/decisions", {"subject": CLEAN}).json()["allowed"]
    assert server.fetch("GET", "/gate/npm/clean/-/clean-1.0.0.tgz", token=token).status == 403
    assert server.fetch("GET", MEMORY, token=token).status == 403


def test_a_session_survives_a_restart_and_so_does_signing_out(site):
    token = site.init().token("rita", "audit")
    server = site.serve()
    kept, ended = Visitor(server, token), Visitor(server, token)
    assert ended.post("/sign-out", csrf=ended.csrf()).status == 303
    server.kill()
    kept.server = ended.server = site.serve()
    assert (kept.get("/").status, ended.get("/").status) == (200, 401)
    name, value = kept.headers["Cookie"].split("=", 1)
    for altered in [
        value[:-1],
        value[1:],
        value.split(".")[0],
        ended.headers["Cookie"].split("=")[1].split(".")[0] + "." + value.split(".")[1],
    ]:
        assert kept.server.fetch("GET", "/", headers={"Cookie": f"{name}={altered}"}).status == 401


def test_a_cluster_shares_tokens_sessions_and_forms_with_no_file_copied(site):
    with cluster_in(site) as cluster:
        servers = [node.server for node in cluster.start().nodes]

        def on(node, *arguments):
            return site.json("--ledger", f"node{node}", "token", *arguments)

        def everywhere(condition):
            eventually(lambda: all(map(condition, servers)))

        def with_session(server):
            other = Visitor(server)
            other.headers = mod.headers
            return other

        tokens = [
            on(number % 3 + 1, "new", f"svc{number}", "--role", "audit,moderate,intake")
            for number in range(6)
        ]
        everywhere(lambda server: all(works(server, token) for token in tokens))
        mod = Visitor(servers[0], tokens[0]["token"])
        assert [with_session(server).get("/policy").status for server in servers] == [200] * 3

        items = [f"memory:m{number}" for number in range(10)]
        for item in items:
            assert servers[0].fetch("POST", MEMORY, {"id": item[7:]}, tokens[1]["token"]).status == 200
        everywhere(lambda server: "10 items" in with_session(server).page("/review"))
        for verdict, words in [("postpone", "10 items postponed"), ("accept", "10 items accepted")]:
            form = mod.confirmation(verdict, *items)
            with concurrent.futures.ThreadPoolExecutor() as pool:
                answers = list(
                    pool.map(
                        lambda server, form=form: with_session(server).post("/review", **form), servers[1:]
                    )
                )
            assert [answer.status for answer in answers] == [303, 303], answers
            eventually(lambda answers=answers, words=words: words in mod.page(answers[0].headers["Location"]))
        assert mod.words("/review?status=released").count("postponed it") == 10

        assert with_session(servers[1]).post("/sign-out", csrf=mod.csrf()).status == 303
        everywhere(lambda server: with_session(server).get("/policy").status == 401)

        # A node that was down never accepts what was revoked meanwhile, and does not bring it back.
        cluster.kill("node3")
        on(1, "revoke", "svc2")
        assert "other nodes do not know" in site.run("--ledger", "node3", "token", "revoke", "svc3").stderr
        cluster.start("node3")
        assert not works(servers[2], tokens[2])
        everywhere(
            lambda server: (
                [works(server, token) for token in tokens] == [True, True, False, False, True, True]
            )
        )
        # A node copies the newest content first, so the revocations may arrive before the rest.
        noted = eventually(lambda: len(found := notes(site, "node3")) >= 1 + 6 + 2 and found)
        assert sorted(deed for deed, *_ in noted) == ["made"] * (1 + 6) + ["revoked"] * 2

        cluster.kill(*MEMBERS)
        assert "not in step" in site.run("--ledger", "node1", "token", "revoke", "svc4").stderr
        assert not works(servers[0], tokens[4])


def test_ending_a_rotation_keeps_the_newest_token_that_works(site):
    lasting = make(site.init(), "svc")
    make(site, "svc", "--rotate", "--expires", "1ms")
    site.run("token", "revoke", "svc", "--older")
    assert works(site.serve(), lasting)


def test_adopting_takes_every_revocation_whatever_else_happens(site):
    site.init()
    tokens = {name: site.json("--ledger", "other", "token", "new", name, "--role", "audit") for name in "abc"}
    old = site.write("old.json", (site.folder / "other/tokens.json").read_bytes())
    site.run("--ledger", "other", "token", "revoke", "a")
    for file in ["other/tokens.json", old]:
        site.run("token", "adopt", file)
    server = site.serve()
    assert [works(server, token) for token in tokens.values()] == [False, True, True]
    make(site, "c", "--rotate")
    site.run("--ledger", "other", "token", "revoke", "b")
    site.run("token", "adopt", "other/tokens.json", expect=2)
    assert not works(server, tokens["b"])
    site.run("--ledger", "other", "token", "revoke", "c")
    site.run("token", "adopt", "other/tokens.json")
    assert not works(server, tokens["c"])


def test_a_restored_folder_is_not_forked_by_a_revocation_and_has_no_old_session(site):
    token, kept = make(site.init(), "svc"), make(site, "rita")
    server = site.serve()
    rita = Visitor(server, kept["token"])
    site.run("backup", "--out", "backup")
    site.issue(HELD)
    site.run("export", "--out", "later")
    site.env["LAZARET_LEDGER"] = "restored"
    site.run("restore", "--from", "backup")
    assert "once a server runs" in site.run("token", "revoke", "svc").stderr
    site.run("repair", "--from", "later")
    rita.server = site.serve()
    assert not works(rita.server, token) and rita.get("/").status == 401
    eventually(lambda: notes(site, "restored")[-1][0] == "revoked")


def test_a_bound_token_is_under_its_actors_rules_in_intake_and_reports(site):
    desk = Desk(site, '[gardens]\nhold_sources = ["bad"]\ntrust = { low = 0.0 }').with_quarantine()
    for actor in ["bad", "low"]:
        desk.tokens[actor] = make(site, f"for-{actor}", "--actor", actor, roles="intake,decide")["token"]
        desk.hold("harmless", who=actor, source="someone-else", relation=actor)
    report = {"archive": "sha256:" + "0" * 64, "name": "a", "destination": "b", "entries": 1, "bytes": 1}
    desk.post("bad", "/api/v1/guards/archives", report | {"actor": "victim"}, 403)
    desk.post("bad", "/api/v1/guards/archives", report | {"actor": "Bad"})


def test_a_binding_made_later_still_makes_two_names_one_person(site):
    desk = Desk(site, '[intake]\nrelease = "pair"', "[templates.pair]\nreview = { threshold = 2 }")
    for who in ["agent", "root"]:
        desk.post(who, MEMORY, {"id": who})
    desk.post("root", f"{MEMORY}/admit", {"id": "agent"}, 202)
    assert "Accept 1 item?" in Visitor(desk.server, desk.tokens["root"]).page(
        f"/review/confirm?verdict=accept&item=memory:{b'agent'.hex()}"
    )
    make(site, "root", "--rotate", "--actor", "sso:ana")
    desk.tokens["second"] = make(site, "second", "--actor", "sso:ana", roles="moderate")["token"]
    for item in ["agent", "root"]:
        desk.post("second", f"{MEMORY}/admit", {"id": item}, 403)
