"""Holds the released surface to interface.txt. A pinned line may never go, and a new one is deliberate.

To pin what was added: `python tests/system/test_interface.py`. It removes nothing.
"""

import base64
import json
import pathlib
import re
import tempfile

import pytest
from harness import ROOT, Site
from intake_kit import INJECTION, MEMORY, fact
from mirrors import tarball
from service_kit import CLEAN, HELD
from test_guards_events import events, now, query
from test_lists_import import record, span

PINNED = pathlib.Path(__file__).with_name("interface.txt")
TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}
# A command's own business with its server, and files that only the console's pages name.
INTERNAL_ROUTES = ("/local/", "/assets/")
# These do nothing now. The help leaves them out, and scripts may still pass them.
HIDDEN_FLAGS = {("policy", "propose"): "--unstable", ("init",): "--unstable"}


def command_lines(site, *words, inherited=frozenset()):
    """Every command, flag, variable and listed value that the help shows."""
    text, name = site.run(*words, "-h").stdout, " ".join(["lazaret", *words])
    yield f"command {name}"
    if hidden := HIDDEN_FLAGS.get(words):
        site.run(*words, hidden, "-h")
        yield f"flag {name} {hidden}"
    flags = set()
    for item in re.split(r"\n(?= {2,6}[-<\[]|\S)", text):
        item = " ".join(item.split())
        found = re.match(r"(?:(-\w), )?(--[\w-]+)( <)?|[<\[]([A-Z]+)[>\]]", item)
        if not found or found[2] in inherited:
            continue
        short, long, takes_value, positional = found.groups()
        flags |= {long} if long else set()
        yield from (f"flag {name} {flag}{' VALUE' if takes_value else ''}" for flag in [short, long] if flag)
        yield from (f"flag {name} {long} ${variable}" for variable in re.findall(r"\[env: (\w+)", item))
        for values in re.findall(r"\[possible values: (.*?)\]", item):
            yield from (f"value {name} {long or positional} {value}" for value in values.split(", "))
    commands = re.search(r"^Commands:\n((?:  .*\n)+)", text, re.MULTILINE)
    for command in re.findall(r"^  (?!help )(\S+)", commands[1] if commands else "", re.MULTILINE):
        yield from command_lines(site, *words, command, inherited=inherited | flags)


def undeclared_paths():
    """The paths that the source routes by hand, outside the OpenAPI document."""
    source = "\n".join(path.read_text() for path in (ROOT / "src").rglob("*.rs"))
    constants = dict(re.findall(r'const (\w+): &str = "(/[^"]*)"', source))
    for literal, constant, template in re.findall(
        r'\.route\(\s*(?:"([^"]*)"|([\w:]+)\s*,|&format!\("([^"]*)")?', source
    ):
        path = literal or template.format_map(constants) or constants[constant.split("::")[-1]]
        if not path.startswith(INTERNAL_ROUTES):
            yield path


def properties(schema, document):
    if "$ref" in schema:
        return properties(document["components"]["schemas"][schema["$ref"].split("/")[-1]], document)
    return [
        *schema.get("properties", []),
        *(name for part in schema.get("allOf", []) for name in properties(part, document)),
    ]


def route_lines(site):
    """Every route with the methods that the server says it allows, and what the native ones take."""
    server = site.init().serve()
    document = server.fetch("GET", "/api/v1/openapi.json").json()
    for path in [*document["paths"], *undeclared_paths()]:
        answer = server.fetch("TRACE", re.sub(r"\{.*?\}", "x", path))
        assert answer.status != 404, path
        methods = answer.headers.get("Allow", "ANY").split(",")
        yield from (f"route {path} {method}" for method in methods if method != "HEAD")
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            taken = [f"?{one['name']}" for one in operation.get("parameters", []) if one["in"] == "query"]
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            if name := body.get("schema", {}).get("$ref"):
                taken += properties({"$ref": name}, document)
            yield from (f"takes {path} {method.upper()} {name}" for name in taken)


def fields(value, path=""):
    """Each field's path, with and without its type. A null pins only that the field is there."""
    if path and not path.endswith("[]"):
        yield path
    if value is not None:
        yield f"{path or '.'} {TYPES[type(value)]}"
    if isinstance(value, dict):
        for name, member in value.items():
            yield from fields(member, f"{path}.{name}")
    elif isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")


class Story:
    """Takes one ledger through everything, and notes the fields of each answer."""

    def __init__(self, site, founding):
        self.site, self.founding, self.lines = site, founding, set()

    def note(self, label, value):
        self.lines |= {f"json {label}: {field}" for field in fields(value)}
        return value

    def run(self, command, *arguments, expect=0):
        return self.note(command, self.site.json(*command.split(), *arguments, expect=expect))

    def call(self, route, body=None, query="", expect=200, token=None, **parts):
        method, path = route.split()
        answer = self.server.fetch(method, path.format(**parts) + query, body, token or self.token)
        assert answer.status == expect, (route, answer.body)
        return self.note(route if expect < 400 else f"{route} {expect}", answer.json())

    def file(self, label, name):
        return self.note(label, json.loads((self.site.folder / name).read_text()))

    def govern(self):
        site, run = self.site, self.run
        for name in ["ana", "ben"]:
            run("key new", name)
        site.ledger_id = run("init", "--authority", "ana=ana.pub", "ben=ben.pub", *self.founding)["ledger"]
        site.env["LAZARET_KEY"] = "ana"
        why = ["--reason", "why", "--evidence", site.write("report", "findings"), "--field", "by=ana"]
        self.held = run("issue", HELD, *why, "--actions", "install,execute")["quarantine"]
        run("widen", HELD, "--consumers", "ci")
        run("evidence", HELD, "--kind", "attestation", "--file", "report", "--note", "seen")
        run("violation", HELD, *why)
        run("classify", HELD, "library")
        run("supersede", HELD, CLEAN, "--note", "rebuilt")
        run("approve", HELD, "--note", "fine")
        run("release", HELD, expect=1)
        run("extend", HELD, "--by", "1h")
        for subject, release in [("id:doc/1", ["release", "id:doc/1"]), ("id:doc/2", ["release --due"])]:
            site.issue(subject)
            for name in ["ana", "ben"]:
                run("approve", subject, "--key", name)
            run(*release)
        run("issue --out", "signed", "id:doc/3", *why)
        self.file("a statement file", "signed")
        run("submit", "signed")
        site.write("next.toml", run("policy show")["policy"] + '\n[templates.brief]\nquiet = "1h"\n')
        proposal = run("policy propose", "next.toml")["proposal"]
        for name in ["ana", "ben"]:
            run("policy approve", proposal, "--key", name)
        run("policy pending")
        run("policy show", proposal)
        run("policy enact", proposal)
        feed = ["--reason", "feed", "--skip-invalid"]
        run("import", site.write("list.txt", "pkg:npm/listed\nnonsense\n"), *feed)
        run("import", site.write("osv.json", record(versions=["1.0.0"], ranges=span(fixed="soon"))), *feed)
        run("import", site.write("osv.json", record(withdrawn=now(), versions=["1.0.0"])), *feed)

    def read(self):
        site, run = self.site, self.run
        run("check", HELD, CLEAN, "--consumer", "ci", expect=1)
        run("check --from", site.write("list.txt", f"{HELD}\n{CLEAN}\npkg:npm/loose\n"), expect=1)
        site.run("key", "new", "stranger")
        self.note("a failure", site.json("approve", HELD, "--key", "stranger", expect=1))
        run("list", "--state", "all")
        run("refusals")
        site.issue("pkg:pypi/filed@1", "--case", "worm")
        run("scan", site.write("project/requirements.txt", "filed==1\nloose\n").parent, expect=1)
        for command in ["list --by-case", "refusals --by-case"]:
            run(command)
        run("approve --dry-run", "--case", "worm")
        for command in ["show", "lineage", "resolve"]:
            run(command, HELD)
        run("head", "--out", "head")
        self.file("a head file", "head")
        run("export", "--out", "chain", "--with-content")
        run("export --subject", HELD, "--out", "bundle")
        trust = ["--trust", site.ledger_id]
        run("verify", "chain", *trust, "--head", "head", "--subject", HELD)
        self.note("verify of a bundle", site.json("verify", "bundle", *trust, "--subject", HELD))
        run("verify", "chain", "--trust", "0" * 64, expect=1)
        run("report", "chain", *trust, "--out", "report.html")
        run("publish", "published")
        run("repair")
        run("cluster log-key")
        run("cluster witness-key", "witness.example")
        run("key node")

    def guard(self):
        site, run = self.site, self.run
        run("unpack", site.write("kit.tgz", tarball({"inner": "fine"})), "kit")
        site.issue(site.write("bad", "bad"))
        run("unpack", site.write("bad.tgz", tarball({"inner": "bad"})), "bad-kit", expect=1)
        run("redact", "token=abc123")
        rules = site.write("rules.json", '[{"id": "name", "kind": "pattern", "pattern": "bluebird"}]')
        run("redact --adopt", "--rules", rules)
        run("dns", site.write("dns.log", query("invoice.zip")))

    def serve(self):
        site, run, call = self.site, self.run, self.call
        self.token = run("token new", "root", "--role", "decide,audit,intake,moderate")["token"]
        self.agent = site.token("agent", "intake")
        site.token("leaver", "audit")
        run("token revoke", "leaver")
        run("token list")
        self.server = site.serve()
        asked = [{"subject": subject, "action": "install", "explain": True} for subject in [HELD, CLEAN]]
        for question in asked:
            call("POST /api/v1/decisions", question)
        call("POST /api/v1/decisions", {"subject": "nonsense"}, expect=400)
        call("POST /api/v1/decisions/batch", {"requests": asked})
        signed = base64.b64decode(json.loads((site.folder / "signed").read_text())["bytes"])
        statements = [base64.b64encode(one).decode() for one in [signed, signed.replace(b"why", b"who")]]
        [receipt, _] = call("POST /api/v1/statements", {"statements": statements, "each": True})["receipts"]
        size = call("GET /api/v1/head")["size"]
        cited = {name: receipt[name] for name in ["index", "digest"]}
        call("POST /api/v1/inclusion", {"entries": [cited], "size": size})
        call("GET /api/v1/consistency", query=f"?from=3&to={size}")
        call("GET /api/v1/quarantines/{id}", id=self.held)
        call("GET /api/v1/quarantines", query="?state=all")
        for name in ["quarantines", "refusals"]:
            call(f"GET /api/v1/{name}", query="?limit=1")
        for name in ["refusals", "entries", "policy", "redaction", "cases"]:
            call(f"GET /api/v1/{name}")
        for name in ["lineage", "resolve"]:
            call(f"GET /api/v1/{name}", query=f"?subject={HELD}")
        call("POST /api/v1/guards/dns", {"time": now(), "reason": "qps_spike"})
        evaluation = {
            "subject": {"type": "user", "id": "ana"},
            "action": {"name": "install"},
            "resource": {"type": "package", "id": HELD},
        }
        call("POST /access/v1/evaluation", evaluation)
        call("POST /access/v1/evaluations", {"evaluations": [evaluation, {}]})
        for path in ["/readyz", "/.well-known/authzen-configuration", "/.well-known/stigmem"]:
            call(f"GET {path}")
        for kind in ["issued", "refused", "lifted", "archive.unpacked", "archive.blocked", "dns.anomaly"]:
            self.note(f"event {kind}", events(self.server, self.token, kind, 1)[0])

    def moderate(self):
        run, call = self.run, self.call
        call("POST /v1/gardens", {"slug": "quarantine", "name": "Held", "quarantine": True}, expect=201)
        held = call("POST /v1/facts", fact(INJECTION), expect=201, token=self.agent)["id"]
        call("GET /v1/quarantine")
        call("GET /v1/quarantine/{id}", id=held)
        call("POST /v1/gardens/{garden}/promote", {"fact_id": held, "reason": "fine"}, garden="quarantine")
        call("POST /v1/recall", {"query": "zanzibar"})
        call(f"POST {MEMORY}", {"id": "note", "content_preview": "text"}, token=self.agent)
        call("POST /admin/world_diffs/queue", {"id": "diff"}, token=self.agent)
        run("review admit", "--id", "note", "--note", "fine")
        run("review list")
        run("review show", "--id", "note")
        for path in ["/v1/facts", "/v1/admin/audit", MEMORY, "/admin/world_diffs"]:
            call(f"GET {path}")


def json_lines(site, founding=()):
    story = Story(site, founding)
    for chapter in [story.govern, story.read, story.guard, story.serve, story.moderate]:
        chapter()
    return story.lines


def pinned(*kinds):
    return {line for line in PINNED.read_text().splitlines() if line.startswith(kinds)}


def assert_kept(found, *kinds, is_closed=True):
    found, expected = set(found), pinned(*kinds)
    assert expected, "nothing is pinned"
    assert not expected - found, "\n".join(["released, and now gone:", *sorted(expected - found)])
    assert not (is_closed and found - expected), "\n".join(["not pinned:", *sorted(found - expected)])


def test_commands_and_flags(site):
    assert_kept(command_lines(site), "command ", "flag ", "value ")


def test_routes_and_what_they_take(site):
    assert_kept(route_lines(site), "route ", "takes ")


@pytest.mark.parametrize("founding", [["--format", "1"], []], ids=["format-1", "format-2"])
def test_json_fields(site, founding):
    assert_kept(json_lines(site, founding), "json ", is_closed=False)


def implied_by(line):
    """A typed field is there, and so are the objects and arrays around it."""
    label, field = line.split(": ")
    path, _, kind = field.partition(" ")
    if kind:
        yield f"{label}: {path}"
    for step in re.finditer(r"\.(?=.)|\[", path):
        yield f"{label}: {path[: step.start()] or '.'} {'object' if step[0] == '.' else 'array'}"


def pin_additions():
    lines = pinned("")
    for gather in [command_lines, route_lines, json_lines]:
        with tempfile.TemporaryDirectory() as folder:
            site = Site(pathlib.Path(folder))
            try:
                lines |= set(gather(site))
            finally:
                for server in site.servers:
                    server.kill()
    lines -= {other for line in lines if line.startswith("json ") for other in implied_by(line)}
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))


if __name__ == "__main__":
    pin_additions()
