"""Gates, behind real proxies and with real package clients."""

import base64
import json
import os
import pty
import subprocess
import sys
import tempfile

import pytest
from mirrors import EXAMPLES, LOGIN_TOKEN, PROXIES, Proxy

BAD = [
    "pkg:npm/bad-kit@1.0.0",
    "pkg:npm/@acme/bad-kit@1.0.0",
    "pkg:pypi/Bad.Kit@1.0",
    "pkg:cargo/bad_kit@1.0.0",
]
DOWNLOADS = [
    "/npm/{}-kit/-/{}-kit-1.0.0.tgz",
    "/npm/@acme/{}-kit/-/{}-kit-1.0.0.tgz",
    "/pypi/packages/{}_kit-1.0.0-py3-none-any.whl",
    "/cargo/crates/{}-kit/1.0.0/download",
]


def start(site):
    site.init()
    token = site.token("gate", "decide")
    return site.serve("--config", EXAMPLES / "server.toml"), token


class Clients:
    """Each call has a new folder and cache, and returns whether it ended with the package in hand."""

    def __init__(self, site, url):
        self.site, self.url = site, url

    def run(self, command, wanted, files=None):
        folder = self.site.folder / tempfile.mkdtemp(dir=self.site.folder)
        for name, text in (files or {}).items():
            self.site.write(folder / name, text)
        env = {name: value for name, value in os.environ.items() if name in ("PATH", "RUSTUP_TOOLCHAIN")}
        env["RUSTUP_HOME"] = os.environ.get("RUSTUP_HOME", os.path.expanduser("~/.rustup"))
        env |= {"HOME": str(folder), "PIP_CONFIG_FILE": os.devnull, "CARGO_NET_RETRY": "0"}
        done = subprocess.run(
            command, cwd=folder, env=env, capture_output=True, text=True, timeout=120, check=False
        )
        self.output = done.stdout + done.stderr
        has_it = any(folder.rglob(wanted))
        assert has_it == (done.returncode == 0), self.output
        return has_it

    def pip(self, name, index="simple"):
        options = ["--no-input", "--disable-pip-version-check", "--retries=0", "--no-cache-dir"]
        index = f"--index-url={self.url}/pypi/{index}"
        return self.run([sys.executable, "-m", "pip", "download", *options, index, name], "*.whl")

    def npm(self, name):
        options = ["--no-update-notifier", "--no-audit", "--fetch-retries=0", f"--registry={self.url}/npm/"]
        return self.run(["npm", "pack", *options, name], "*.tgz")

    def pnpm(self, name):
        options = ["--fetch-retries=0", "--config.update-notifier=false", f"--registry={self.url}/npm/"]
        return self.run(["pnpm", "add", *options, name], "pnpm-lock.yaml", {"package.json": "{}"})

    def cargo(self, name):
        manifest = f"""
            package = {{ name = "user", version = "0.1.0", edition = "2021" }}
            dependencies.{name} = {{ version = "1", registry = "mirror" }}
            [workspace]"""
        files = {"Cargo.toml": manifest, "src/lib.rs": ""}
        index = f'registries.mirror.index="sparse+{self.url}/cargo/index/"'
        return self.run(["cargo", "fetch", "--config", index], "*.crate", files)


def test_real_clients_behind_nginx(site):
    server, token = start(site)
    clients = Clients(site, Proxy(site, "nginx", server, token).url)
    quarantine = site.issue(*BAD)
    attempts = [(clients.pip, ""), (clients.npm, ""), (clients.npm, "@acme/"), (clients.cargo, "")]
    for client, scope in attempts:
        assert client(f"{scope}good-kit"), clients.output
        assert not client(f"{scope}bad-kit")
        assert "403" in clients.output and quarantine in clients.output

    for subject in BAD:
        refusals = site.json("refusals", "--subject", subject)["refusals"]
        assert {(r["action"], r["consumer"], *r["quarantines"]) for r in refusals} == {
            ("install", "ci", quarantine)
        }

    site.run("--key", "ana", "approve", quarantine)
    site.run("--key", "ana", "release", quarantine, expect=1)
    assert not clients.pip("bad-kit")
    site.run("--key", "ben", "approve", quarantine)
    site.run("--key", "ana", "release", quarantine)
    for client, scope in attempts:
        assert client(f"{scope}bad-kit"), clients.output

    assert server.stop() == 0
    for client in [clients.pip, clients.npm, clients.cargo]:
        assert not client("good-kit")
    assert site.json("verify")["valid"]


def spellings(path):
    folder, file = path.rsplit("/", 1)
    top = path.split("/")[1]
    yield from [
        f"{path}?x=1",
        f"{path}?/good-kit",
        f"{path}/",
        f"{path}/.",
        f"{path};x",
        f"{path}#x",
        f"/{path}",
    ]
    yield from [
        f"{folder}{slash}{file}" for slash in ["//", "%2F", "%2f", "/./", "/x/../", "/%2e/", "\\", "%252F"]
    ]
    yield from [f"/{top}/good-kit/..{path[len(top) + 1 :]}", f"/npm/..{path}", f"/cargo/%2e%2e{path}"]
    yield from [f"/other/..{path}", path.upper(), f"{folder}/{file.upper()}", path.replace("bad", "%62%61d")]
    yield f"http://127.0.0.1{path}"


@pytest.mark.parametrize("kind", PROXIES)
def test_each_proxy_refuses_every_spelling_and_fails_closed(site, kind):
    server, token = start(site)
    proxy = Proxy(site, kind, server, token)
    clients = Clients(site, proxy.url)
    good, bad = ([path.replace("{}", name) for path in DOWNLOADS] for name in ["good", "bad"])
    for path in good + bad:
        assert proxy.get(path).body == (site.folder / f"mirror{path}").read_bytes()

    quarantine = site.issue(*BAD)
    for path, decoy in zip(bad, good):
        assert proxy.get(decoy, headers={"Authorization": "Basic dXNlcg=="}).status == 200
        for method, headers in [
            ("GET", {}),
            ("HEAD", {}),
            ("GET", {"X-Original-URI": decoy, "X-Forwarded-Uri": decoy, "Connection": "X-Forwarded-Uri"}),
        ]:
            refused = proxy.get(path, method, headers)
            assert refused.status == 403
            assert refused.headers["X-Lazaret-Reason"].startswith("quarantined; ")
            assert (
                quarantine in refused.headers["X-Lazaret-Reason"]
                and quarantine in refused.headers["npm-notice"]
            )
            assert method == "HEAD" or quarantine.encode() in refused.body
        for spelling in spellings(path):
            assert proxy.get(spelling).status in (400, 403, 404), spelling
    assert clients.pip("good-kit"), clients.output
    assert not clients.pip("bad-kit")
    assert not clients.npm("bad-kit") and quarantine in clients.output
    assert not clients.cargo("bad-kit") and quarantine in clients.output
    assert "npm-notice" not in proxy.get(good[0]).headers
    assert {proxy.get(path).status for path in ["/gate/npm", "/gate/.refusal"]} <= {403, 404}
    assert not any(token in credential for credential in proxy.origin.credentials)

    site.lift(quarantine)
    assert [proxy.get(path).status for path in bad] == [200] * 4
    site.run("token", "revoke", "gate")
    assert [proxy.get(path).status for path in good] == [401] * 4
    server.stop()
    assert {proxy.get(path).status for path in good} <= {403, 500, 502}


def test_the_ordinary_work_of_real_clients_passes(site):
    server, token = start(site)
    relay = {"auth_request /gate/npm;": "auth_request /gate/npm; proxy_pass http://127.0.0.1:8081;"}
    proxy = Proxy(site, "nginx", server, token, relay)
    clients = Clients(site, proxy.url)
    quarantine = site.issue(*BAD, "pkg:npm/@hub/bad-kit@1.0.0")
    for client, scope in [
        (clients.npm, "@hub/"),
        (clients.pnpm, ""),
        (lambda name: clients.pip(name, "root/dev/+simple"), ""),
    ]:
        assert client(f"{scope}good-kit"), clients.output
        assert not client(f"{scope}bad-kit") and quarantine in clients.output

    project = site.write("project/package.json", json.dumps({"dependencies": {"good-kit": "1.0.0"}})).parent
    site.write("project/.npmrc", f"registry={proxy.url}/npm/\nupdate-notifier=false\nfetch-retries=0\n")
    options = {"cwd": project, "env": {"PATH": os.environ["PATH"], "HOME": str(site.folder / "home")}}
    site.write("home/.npmrc", "")
    terminal, its_end = pty.openpty()
    with subprocess.Popen(
        ["npm", "login"], stdin=its_end, stdout=its_end, stderr=its_end, **options
    ) as login:
        os.close(its_end)
        for prompt, reply in [(b"Username:", b"dev\n"), (b"Password:", b"secret\n")]:
            seen = b""
            while prompt not in seen:
                seen += os.read(terminal, 4096)
            os.write(terminal, reply)
        assert login.wait(60) == 0
    os.close(terminal)
    for command in [
        "pnpm install --lockfile-only",
        "pnpm audit",
        "npm install",
        "npm audit",
        "npm whoami",
        "npm dist-tag add @acme/good-kit@1.0.0 next",
        "npm logout",
    ]:
        done = subprocess.run(
            command.split(), capture_output=True, text=True, timeout=120, check=False, **options
        )
        assert done.returncode == 0 and "Lazaret" not in done.stderr, done
    assert f"Bearer {LOGIN_TOKEN}" in proxy.origin.credentials


def serve_with_actors(site, header="X-Remote-User"):
    token = site.init().token("gate", "decide")
    config = (
        (EXAMPLES / "server.toml").read_text().replace("consumer =", f'actor_header = "{header}"\nconsumer =')
    )
    return site.serve(config=config), token


@pytest.mark.parametrize("kind", PROXIES)
def test_each_proxy_names_an_actor_that_a_client_cannot_choose(site, kind):
    proxy = Proxy(
        site, kind, *serve_with_actors(site, "X-Forwarded-For" if kind == "traefik" else "X-Remote-User")
    )
    path = DOWNLOADS[0].replace("{}", "good")
    claims = dict.fromkeys(["X-Remote-User", "X-Forwarded-For"], "192.0.2.1") | {
        "Authorization": "Basic Ym86cHc="
    }
    assert proxy.get(path).status == proxy.get(path, headers=claims).status == 200
    assert kind in ("nginx", "caddy") or claims["Authorization"] in proxy.origin.credentials
    site.issue("actor:127.0.0.1")
    assert proxy.get(path).status == proxy.get(path, headers=claims).status == 403


@pytest.mark.parametrize("kind", ["nginx", "caddy", "traefik"])
def test_a_proxy_names_the_user_who_logged_in(site, kind):
    hashed = subprocess.check_output(["caddy", "hash-password", "--plaintext", "one"], text=True).strip()
    users = site.write("users", f"ada:{hashed}\nbo:{hashed}\n")
    edits = {
        "nginx": {
            "$remote_addr;": "$remote_user;",
            "absolute_redirect off;": f"auth_basic m; auth_basic_user_file {users};",
        },
        "caddy": {
            "{remote_host}": "{http.auth.user.id}",
            "forward_auth 1": f"basicauth {{\nada {hashed}\nbo {hashed}\n}}\nforward_auth 1",
        },
        "traefik": {
            "[add-token,": "[add-token, login,",
            "    drop-token:": f"    login: {{basicAuth: {{usersFile: {users}, headerField: X-Remote-User}}}}\n    drop-token:",
        },
    }
    proxy = Proxy(site, kind, *serve_with_actors(site), edits[kind])
    quarantine = site.issue("actor:bo")

    def get(login):
        headers = {"Authorization": f"Basic {base64.b64encode(login).decode()}"}
        return proxy.get(DOWNLOADS[0].replace("{}", "good"), headers=headers)

    assert [get(login).status for login in [b"ada:one", b"bo:one", b"ada:two"]] == [200, 403, 401]
    assert quarantine.encode() in get(b"bo:one").body
    assert [refusal["count"] for refusal in site.json("refusals")["refusals"]] == [1, 1]


LAYOUTS = {
    "allowed": """
        /npm/left-pad /npm/left-pad/1.3.1 /npm/left-pad/-/left-pad-1.3.1.tgz /npm/left-pad/-/left-pad-1.3.0-rc.1.tgz
        /npm/@acme%2fother /npm/lodash.zip /npm/-/ping /npm/-/npm/v1/security/advisories/bulk
        /pypi/simple/ /pypi/simple/old-style/ /pypi/packages/old-style-2.1.tar.gz /pypi/pypi/old-style/json
        /cargo/config.json /cargo/1/a /cargo/2/ab /cargo/3/a/abc /cargo/se/rd/serde-x /cargo/do/wn/download
        /cargo/crates/serde-x/serde-x-1.0.1.crate
        /npm/-/npm/v1/security/audits /npm/-/npm/v1/attestations/left-pad@1.3.1 /npm/-/npm/v1/attestations/@acme%2fa@1.0.0
        /npm/-/package/left-pad/dist-tags /npm/-/package/@acme%2fa/dist-tags/next /npm/left-pad/-rev/3-0a1b
        /npm/-/v1/login /npm/-/v1/done?sessionId=1 /npm/-/user/org.couchdb.user:dev/-rev/1-a /npm/-/user/token/a%2Fb%3D
        /npm/download/@acme/one/1.0.1/0a1b /npm/download /npm/download/1.0.0 /npm/left-pad/download/left-pad-1.3.1.tgz
        /pypi/+simple/ /pypi/+simple/old-style/ /pypi/root/pypi/+simple/zope.interface/ /pypi/root/pypi/+api /pypi/+login
        /cargo/api/v1/crates?q=a /cargo/api/v1/crates/new /cargo/api/v1/crates/serde-x/1.0.0/yank
    """,
    "quarantined": """
        /npm/left-pad/1.3.0 /npm/left-pad/-/left-pad-1.3.0.tgz /npm/Left-Pad/-/LEFT-PAD-1.3.0.TGZ
        /npm/left-pad/-/left-pad-v1.3.0+build.tgz /npm/@acme%2fall /npm/%40acme/all/-/@acme/all-9.0.0-x.1.tgz
        /pypi/packages/aa/bb/Old.Style-2.0.0.tar.gz /pypi/old-style-2.0.zip /pypi/old_style-2.0-1-py3-none-any.whl
        /pypi/old_style-2.0-py3-none-any.whl.metadata /pypi/old_style-2.0-py2.7.egg /pypi/pypi/old-style/2/json
        /pypi/packages/post-3-1.0-1.tar.gz /pypi/simple/ALL/
        /cargo/api/v1/crates/Serde_X/1.0.0/download /cargo/crates/serde-x/serde-x-1.0.0+meta.crate /cargo/3/a/all
        /npm/-/npm/v1/attestations/left-pad@1.3.0 /npm/-/npm/v1/attestations/@acme%2fone@1.0.0 /npm/-/package/@acme%2fall/dist-tags
        /npm/download/@acme/one/1.0.0/0a1b /npm/download/@ACME/One/v1.0.0/0A1B /npm/left-pad/download/left-pad-1.3.0.tgz
        /pypi/root/pypi/+simple/all/ /pypi/root/pypi/+f/0a1/b2c/old_style-2.0-py3-none-any.whl /pypi/+simple/old-style-2.0.zip
    """,
    "unrecognised": """
        /npm /npm/ /npm/left-pad-1.3.0.tgz /npm/left-pad/left-pad-1.3.0.tar.gz /npm/other/-/left-pad-1.3.0.tgz
        /npm/left-pad/-/left-pad-1.3.0.tgz.gz /npm/left-pad/-/left-pad-1.3.0.tgz%00 /npm/a/%zz /npm/a/%ff /npm/a%
        /npm/a/../left-pad /npm/left-pad/-/left-pad-1.3.0.tgz. /npm/left-pad/-/left-pad-.tgz
        /pypi/packages/setup.exe /pypi/packages/ /pypi/packages/nameless.tar.gz /pypi/-1.0-py3-none-any.whl
        /cargo/xx/yy/serde-x /cargo/crates/serde-x/1.0.0.crate /cargo/crates/serde-x/1.0.0-1.crate
        /pypi/old-style-2.0.zip/other-1.0.zip /cargo/serde-x/1.0.0/download/other/1.0.0/download
        /npm/-/user/token/left-pad-1.3.0.tgz /npm/-/user/token/left-pad-1.3.0.tgz/x /npm/-/user/left-pad /npm/-/all
        /npm/-/package/other/dist-tags/left-pad-1.3.0.tgz /npm/-/npm/v1/attestations/left-pad /npm/other/-rev/left-pad-1.3.0.tgz
        /npm/download/@acme/one/latest/0a1b /npm/download/@acme/other/1.0.0/one-1.0.0.tgz /npm/download/@acme/one/1.0.0
        /npm/left-pad/-/left-pad-1.3.0.tgz::x /npm/left-pad/-/left-pad-1.3.0:x.tgz /npm/left-pad/1.3.0=
        /npm/-/user/token/left-pad-1.3.0.TGZ:x /pypi/old-style-2.0.zip:x/a/+simple
        /pypi/simple/old-style-2.0.win32.exe /pypi/root/pypi/+simple/old-style-2.0.tar.zst /pypi/root/pypi/+f/0a1/b2c
    """,
}


def test_layouts(site):
    server, token = start(site)
    site.issue("pkg:npm/left-pad@1.3.0", "pkg:npm/@acme/all", "pkg:cargo/serde-x@1.0.0", "pkg:cargo/all")
    site.issue(
        "pkg:npm/@acme/one@1.0.0", "pkg:pypi/old-style@2.0", "pkg:pypi/post-3@1.0.post1", "pkg:pypi/all"
    )
    for reason, paths in LAYOUTS.items():
        for path in paths.split():
            answer = server.fetch("GET", f"/gate/envoy-{path.split('/')[1]}{path}", token=token)
            found = answer.headers["X-Lazaret-Reason"].split(";")[0]
            assert (answer.status, found) == (200 if reason == "allowed" else 403, reason), path


def test_a_gate_reads_only_its_own_proxys_header(site):
    server, token = start(site)
    clean = "/npm/left-pad"
    for path, headers, status in [
        ("/gate/npm", {"X-Original-URI": clean}, 200),
        ("/gate/npm", {"X-Forwarded-Uri": clean}, 403),
        ("/gate/npm", {"X-Original-URI": clean, "x-original-uri": clean}, 403),
        ("/gate/npm", {"X-Original-URI": "/npmx/left-pad"}, 403),
        ("/gate/npm", {"X-Original-URI": "/npm/" + "a" * 1024}, 403),
        ("/gate/forward-npm", {"X-Forwarded-Uri": clean}, 200),
        ("/gate/forward-npm", {"X-Original-URI": clean}, 403),
        ("/gate/envoy-npm", {"X-Original-URI": clean, "X-Forwarded-Uri": clean}, 403),
        ("/gate/envoy-npm/../../healthz", {}, 403),
        ("/gate/.refusal", {"X-Original-URI": clean, "X-Lazaret-Reason": "allowed; it is"}, 403),
        ("/gate/absent", {"X-Original-URI": clean}, 403),
    ]:
        assert server.fetch("GET", path, token=token, headers=headers).status == status, (path, headers)


def test_scope_and_actor(site):
    token = site.init().token("gate", "decide")
    gate = '[gates.{0}]\nproxy = "envoy"\nlayout = "npm"\nconsumer = "{0}"\nactor_header = "X-User"\n'
    server = site.serve(config=gate.format("ci") + gate.format("production"))
    site.issue("pkg:npm/a", "--consumers", "production")
    site.issue("actor:builder-7")

    def status(gate, **headers):
        return server.fetch("GET", f"/gate/{gate}/a", token=token, **headers).status

    assert status("ci", headers={"X-User": "builder-1"}) == 200
    assert status("production", headers={"X-User": "builder-1"}) == 403
    assert status("ci", headers={"X-User": "Builder-7"}) == 403
    assert status("ci") == 403


@pytest.mark.parametrize(
    ("config", "named"),
    [
        ('[gates.a]\nproxy = "apache"\nlayout = "npm"', "nginx"),
        ('[gates.a]\nproxy = "nginx"\nlayout = "npm"\nprefx = "/npm"', "prefx"),
        ('[gates.a]\nproxy = "nginx"\nlayout = "npm"\nprefix = "npm"', "gates.a"),
        ('[gates."a/b"]\nproxy = "nginx"\nlayout = "npm"', "gates.a/b"),
        ('[gates.a]\nproxy = "nginx"\nlayout = "npm"\nactor_header = "X User"', "actor_header"),
        ('public_url = "pdp.example.org"', "public_url"),
    ],
)
def test_a_bad_configuration_is_named(site, config, named):
    site.init().write("server.toml", config)
    assert named in site.run("serve", "--listen", "127.0.0.1:0", "--config", "server.toml", expect=2).stderr
