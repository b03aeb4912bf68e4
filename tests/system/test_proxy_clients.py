"""The real package clients, through a proxy in front of registries on loopback."""

import json

import pytest
from package_clients import CLIENTS, Cargo, Go, Maven, Npm, Pip, Pnpm, Uv
from registries import Registries, digest, pom, subject

VERSIONS = ["1.0.0", "1.1.0", "1.2.0", "1.3.0", "1.4.0"]
REASON = "steals tokens"
EACH_CLIENT = pytest.mark.parametrize("kind", CLIENTS, ids=lambda kind: kind.name)
# These use what they have downloaded before without asking.
TRUSTS_ITS_CACHE = {"npm", "pnpm", "yarn-1", "yarn", "cargo", "go", "mvn"}


def hold(site, *arguments):
    return site.json("--key", "ana", "issue", *arguments, "--reason", REASON)["quarantine"]


def succeeds(client):
    done = client.install()
    assert done.returncode == 0, done.stdout
    return client.installed()


def fails(client):
    done = client.install()
    assert done.returncode != 0, done.stdout
    return " ".join(done.stdout.split())


@pytest.fixture
def registries(site):
    site.init()
    return Registries(site)


@EACH_CLIENT
def test_a_range_resolves_past_what_is_held_and_a_pin_fails_until_two_keys_release_it(site, registries, kind):
    layout = kind.layout
    for version in VERSIONS:
        registries.publish(layout, "deep-kit", version)
        registries.publish(layout, "top-kit", version, needs=("deep-kit", "1.0.0"))
    server = site.serve(config=registries.config())

    def project(version, pinned=False):
        client = kind(site, server)
        client.need(["top-kit"], version, pinned)
        return client

    locked = project("1.4.0", pinned=True)
    assert succeeds(locked)["top-kit"] == "1.4.0"

    pin = hold(site, subject(layout, "top-kit", "1.4.0"))
    site.run(
        "--key", "ana", "supersede", subject(layout, "top-kit", "1.4.0"), subject(layout, "top-kit", "1.3.0")
    )
    hold(
        site, subject(layout, "deep-kit"), "--versions", f"vers:{'golang' if kind is Go else layout}/>=1.2.0"
    )
    assert succeeds(project("1.0.0")) == {"top-kit": "1.3.0", "deep-kit": "1.1.0"}
    assert site.json("refusals")["refusals"] == [], "hiding a version is no refusal"
    printed = fails(project("1.4.0", pinned=True))
    print(f"pinned: {printed}")
    assert REASON in printed or kind.name in {"pnpm", "yarn-1", "yarn", "cargo"}

    assert (locked.install().returncode == 0) == (kind.name in TRUSTS_ITS_CACHE)
    for quarantine in site.json("list", "--subject", subject(layout, "deep-kit"))["quarantines"]:
        site.lift(quarantine["quarantine"])
    locked.forget_cache()
    printed = fails(locked)
    print(f"locked: {printed}")
    told = ["403 Forbidden"] if kind.name == "yarn-1" else [pin, REASON, "its replacement is", "1.3.0"]
    assert all(words in printed for words in told)
    assert [pin] in [refusal["quarantines"] for refusal in site.json("refusals")["refusals"]]

    site.run("--key", "ana", "approve", pin)
    fails(locked)
    site.lift(pin)
    assert succeeds(locked)["top-kit"] == "1.4.0"


@EACH_CLIENT
def test_a_token_opens_the_proxy_and_names_the_actor(site, registries, kind):
    registries.publish(kind.layout, "top-kit", "1.0.0")
    site.write("upstream.token", "the-proxys-own\n")
    token = site.token("dana", "fetch")
    server = site.serve(config=registries.config('token_file = "upstream.token"'))
    clients = [kind(site, server, given) for given in [None, token, token]]
    for client in clients:
        client.need(["top-kit"], "1.0.0", pinned=True)
    fails(clients[0])
    if kind is Go:
        assert "insecure URL" in fails(clients[1]), "Go sends a login only over HTTPS"
        return
    assert succeeds(clients[1]) == {"top-kit": "1.0.0"}
    assert {headers.get("authorization") for *_, headers in registries.index.seen} == {
        "Bearer the-proxys-own"
    }
    assert not any("authorization" in headers for *_, headers in registries.storage.seen)
    hold(site, "actor:dana")
    fails(clients[2])
    assert {refusal["actor"] for refusal in site.json("refusals")["refusals"]} == {"dana"}


@pytest.mark.parametrize("kind", [Npm, Pip, Cargo, Go, Maven], ids=lambda kind: kind.name)
def test_one_quarantine_cools_off_every_new_release_and_an_exception_lets_a_fix_through(
    site, registries, kind
):
    layout = kind.layout
    for version, age in [
        ("1.0.0", 400_000),
        ("1.1.0", 200_000),
        ("1.2.0", None),
        ("1.3.0", 100_000),
        ("1.4.0", 60),
    ]:
        registries.publish(layout, "top-kit", version, age=age)
    server = site.serve(config=registries.config('anonymous = true\nnew_for = "2d"'))

    def chosen():
        client = kind(site, server)
        client.need(["top-kit"], "1.0.0")
        return succeeds(client)["top-kit"]

    assert chosen() == "1.4.0"
    cooling = hold(site, "class:new-release")
    assert chosen() == "1.1.0"
    site.lift(cooling, "--except", subject(layout, "top-kit", "1.3.0"))
    assert chosen() == "1.3.0"


@pytest.mark.parametrize("kind", [Pip, Uv], ids=lambda kind: kind.name)
def test_an_index_that_speaks_only_html_works_too(site, registries, kind):
    registries.python_speaks_json = False
    files = [registries.publish("pypi", "top-kit", version) for version in VERSIONS]
    hold(site, site.write("sample.whl", files[-1]))
    client = kind(site, site.serve(config=registries.config()))
    client.need(["top-kit"], "1.0.0")
    assert succeeds(client) == {"top-kit": "1.3.0"}


@pytest.mark.parametrize("kind", [Npm, Pnpm, Uv, Cargo], ids=lambda kind: kind.name)
def test_hundreds_of_packages_install_past_hundreds_of_quarantines(site, registries, kind):
    names = [f"{'@acme/' * (kind.layout == 'npm' and number % 2)}many-{number}" for number in range(300)]
    for name in names:
        for version in VERSIONS[:2]:
            registries.publish(kind.layout, name, version)
    site.write("list.txt", "".join(subject(kind.layout, name, "1.1.0") + "\n" for name in names[:200]))
    site.run("--key", "ana", "import", "list.txt", "--reason", REASON)
    client = kind(site, site.serve(config=registries.config()))
    client.need(names, "1.0.0")
    assert succeeds(client) == dict.fromkeys(names[:200], "1.0.0") | dict.fromkeys(names[200:], "1.1.0")


def test_audit_and_search_are_passed_on(site, registries):
    registries.publish("npm", "top-kit", "1.0.0")
    advisory = {
        "id": 1,
        "title": "an old fault",
        "severity": "high",
        "vulnerable_versions": "<2",
        "url": "https://example.org/1",
    }
    found = {"package": {"name": "found-kit", "version": "1.0.0", "maintainers": []}}
    crates = {
        "crates": [{"name": "found-crate", "max_version": "1.0.0", "description": None}],
        "meta": {"total": 1},
    }
    answers = {
        "/npm/-/npm/v1/security/advisories/bulk": {"top-kit": [advisory]},
        "/npm/-/v1/search": {"objects": [found]},
        "/cargo-api/api/v1/crates": crates,
    }
    registries.index.files |= {path: json.dumps(answer).encode() for path, answer in answers.items()}
    server = site.serve(config=registries.config())
    npm, cargo = Npm(site, server), Cargo(site, server)
    npm.need(["top-kit"], "1.0.0")
    succeeds(npm)
    assert "an old fault" in npm.run("npm audit").stdout
    assert "found-kit" in npm.run("npm search found").stdout
    assert "found-crate" in cargo.run(f"cargo search found --index sparse+{server.url}/proxy/cargo/").stdout


def test_maven_builds_where_a_held_version_loses_to_a_good_one_and_takes_no_held_parent(site, registries):
    for version in VERSIONS[:2]:
        registries.publish("maven", "deep-kit", version)
    files = registries.index.files
    registries.publish("maven", "top-kit", "1.0.0")
    registries.publish("maven", "base-kit", "1.0.0")
    poms = {
        "top-kit": pom("top-kit", "1.0.0", [("deep-kit", "1.0.0")]),
        "base-kit": pom("base-kit", "1.0.0", [], "<packaging>pom</packaging>"),
    }
    for name, text in poms.items():
        path = f"/maven/org/acme/{name}/1.0.0/{name}-1.0.0.pom"
        files |= {path: text.encode(), f"{path}.sha1": digest("sha1", text.encode()).encode()}
    hold(site, subject("maven", "deep-kit", "1.0.0"), subject("maven", "base-kit", "1.0.0"))
    client = Maven(site, site.serve(config=registries.config()))
    client.write("pom.xml", pom("app", "1", [("top-kit", "1.0.0"), ("deep-kit", "1.1.0")]))
    assert succeeds(client) == {"top-kit": "1.0.0", "deep-kit": "1.1.0"}
    assert site.json("refusals")["refusals"] == []
    client.write("pom.xml", pom("app", "1", [("top-kit", "1.0.0")]))
    assert REASON in fails(client)
    parent = "<parent><groupId>org.acme</groupId><artifactId>base-kit</artifactId><version>1.0.0</version></parent>"
    client.write("pom.xml", pom("app", "1", [], parent))
    assert REASON in fails(client)
