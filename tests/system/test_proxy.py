"""The registry proxy over plain HTTP: what it decides, what it sends, and what it does with a bad upstream."""

import base64
import gzip
import json
import time

import pytest
from harness import eventually, free_port
from machines import POLICY, follow, serve
from registries import PYTHON_JSON, Host, Registries, Reply, digest, subject
from test_reload import reload

LAYOUTS = ["npm", "pypi", "cargo", "go", "maven"]
LISTINGS = {
    "npm": "/top-kit",
    "pypi": "/simple/top-kit/",
    "cargo": "/to/p-/top-kit",
    "go": "/example.org/!acme/top-kit/@v/list",
    "maven": "/org/acme/top-kit/maven-metadata.xml",
}
DOWNLOADS = {
    "npm": "/top-kit/-/top-kit-{0}.tgz",
    "pypi": "/-/top-kit/top_kit-{0}-py3-none-any.whl",
    "cargo": "/crates/top-kit/{0}/download",
    "go": "/example.org/!acme/top-kit/@v/v{0}.zip",
    "maven": "/org/acme/top-kit/{0}/top-kit-{0}.jar",
}
EACH_LAYOUT = pytest.mark.parametrize("layout", LAYOUTS)


class Proxied:
    """One registry with versions 1.0.0 and 1.1.0 of `top-kit`, behind its proxy."""

    def __init__(self, site, layout, extra="anonymous = true", policy="", age=400_000):
        self.site, self.layout = site.init(policy), layout
        self.registries = Registries(site)
        self.files = {
            version: self.registries.publish(layout, "top-kit", version, age=age)
            for version in ["1.0.0", "1.1.0"]
        }
        self.server = site.serve(config=self.registries.config(extra))

    def get(self, path, method="GET", body=None, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return self.server.fetch(method, f"/proxy/{self.layout}{path}", body, headers=headers, timeout=120)

    def listing(self, **headers):
        return self.get(LISTINGS[self.layout], **headers)

    def download(self, version="1.1.0", **options):
        return self.get(DOWNLOADS[self.layout].format(version), **options)

    def offered(self):
        """The versions that a resolver would choose from."""
        answer = self.listing()
        assert answer.status == 200, answer.body
        lines = answer.body.decode().splitlines()
        usable = "".join(line for line in lines if "data-yanked" not in line and '"yanked":true' not in line)
        return [version for version in self.files if version in usable]

    def replace_listing(self, reply):
        self.registries.index.files[f"/{self.layout}{LISTINGS[self.layout]}"] = reply

    def refusals(self):
        return self.site.json("refusals")["refusals"]


@EACH_LAYOUT
def test_a_quarantine_on_a_digest_alone_stops_every_way_to_the_bytes(site, layout):
    proxy = Proxied(site, layout)
    whole = proxy.download()
    assert whole.body == proxy.files["1.1.0"]
    assert proxy.download(Range="bytes=2-5").body == whole.body[2:6]
    assert proxy.download(Range="bytes=-3", If_Range=whole.headers["ETag"]).body == whole.body[-3:]
    assert proxy.download(Range="bytes=2-5", If_Range='"other"').body == whole.body
    assert proxy.download(Range="bytes=99999-").status == 416
    assert proxy.download(If_None_Match=whole.headers["ETag"]).status == 304
    assert not any("range" in headers for host in site.servers[:2] for *_, headers in host.seen)

    quarantine = site.issue(f"sha256:{digest('sha256', whole.body)}")
    for options in [{}, {"Range": "bytes=0-3"}, {"method": "HEAD"}, {"If_None_Match": whole.headers["ETag"]}]:
        answer = proxy.download(**options)
        assert answer.status == 403 and quarantine in answer.headers["X-Lazaret-Reason"], options
    assert proxy.download("1.0.0").status == 200
    assert [refusal["quarantines"] for refusal in proxy.refusals()] == [[quarantine]] * 4
    assert proxy.offered() == (["1.0.0"] if layout in ("pypi", "cargo") else ["1.0.0", "1.1.0"])


@EACH_LAYOUT
def test_a_listing_that_a_quarantine_has_changed_is_never_confirmed(site, layout):
    rule = '[[feedback]]\ncount = "refusals"\nper = "artifact"\nthreshold = 1\nwindow = "1h"\nrelease = "two-person"\n'
    proxy = Proxied(site, layout, policy=rule)
    before = proxy.listing()
    assert "Last-Modified" not in before.headers and "no-cache" in before.headers["Cache-Control"]
    conditions = {
        "If_None_Match": before.headers["ETag"],
        "If_Modified_Since": "Fri, 01 Jan 2100 00:00:00 GMT",
    }
    assert proxy.listing(**conditions).status == 304

    quarantine = site.issue(subject(layout, "top-kit", "1.1.0"))
    size = site.json("head")["size"]
    after = proxy.listing(**conditions)
    assert after.status == 200 and proxy.offered() == ["1.0.0"]
    assert proxy.listing(If_None_Match=f'"x", W/{after.headers["ETag"]}').status == 304
    assert proxy.listing(If_Modified_Since=conditions["If_Modified_Since"]).status == 200
    assert site.json("head")["size"] == size, "hiding records nothing"
    site.lift(quarantine)
    assert proxy.listing(If_None_Match=after.headers["ETag"]).body == before.body


@EACH_LAYOUT
def test_a_whole_package_is_refused_until_an_exception_frees_one_version(site, layout):
    proxy = Proxied(site, layout, 'anonymous = true\nconsumer = "workstation"')
    site.issue(subject(layout, "top-kit"), "--consumers", "production")
    assert proxy.offered() == ["1.0.0", "1.1.0"]
    quarantine = site.issue(subject(layout, "top-kit"))
    fetched = len(proxy.registries.storage.seen), len(proxy.registries.index.seen)
    assert proxy.download().status == 403
    assert fetched == (len(proxy.registries.storage.seen), len(proxy.registries.index.seen))
    assert proxy.listing().status == 403 and len(proxy.refusals()) == 2
    site.lift(quarantine, "--except", subject(layout, "top-kit", "1.0.0"))
    assert proxy.offered() == ["1.0.0"]
    assert (proxy.download("1.0.0").status, proxy.download().status) == (200, 403)


@EACH_LAYOUT
@pytest.mark.parametrize("age", [60, None])
def test_a_young_or_undated_download_is_refused_without_any_listing_before_it(site, layout, age):
    proxy = Proxied(site, layout, 'anonymous = true\nnew_for = "2d"', age=age)
    proxy.registries.publish(layout, "top-kit", "0.9.0")
    cooling = site.issue("class:new-release")
    answer = proxy.download()
    assert answer.status == 403 and (b"gives it no date" in answer.body) == (age is None)
    [refusal] = proxy.refusals()
    assert (refusal["subjects"], refusal["classes"]) == (
        [subject(layout, "top-kit", "1.1.0")],
        ["new-release"],
    )
    assert proxy.download("0.9.0").status == 200
    site.lift(cooling, "--except", subject(layout, "top-kit", "1.1.0"))
    assert (proxy.download().status, proxy.download("1.0.0").status) == (200, 403)
    site.issue(site.write("sample", proxy.files["1.1.0"]))
    assert proxy.download().status == 403, "the exception does not free its bytes from another quarantine"


def test_a_quarantine_that_comes_during_a_download_stops_it(site):
    proxy = Proxied(site, "npm")

    def slowly(_):
        site.issue("pkg:npm/top-kit@1.1.0")
        return proxy.files["1.1.0"]

    proxy.registries.index.files["/npm/top-kit/-/top-kit-1.1.0.tgz"] = slowly
    assert proxy.download().status == 403


def test_what_chooses_one_version_follows_too(site):
    proxy = Proxied(site, "npm")
    for layout in ["go", "maven"]:
        for version in proxy.files:
            proxy.registries.publish(layout, "top-kit", version)
    for layout in ["npm", "go", "maven"]:
        site.issue(subject(layout, "top-kit", "1.1.0"))
    assert proxy.get("/top-kit/latest").json()["version"] == "1.0.0"
    assert proxy.get("/-/package/top-kit/dist-tags").json() == {"latest": "1.0.0"}
    assert (proxy.get("/top-kit/1.1.0").status, proxy.get("/top-kit/9.0.0").status) == (403, 404)
    proxy.layout = "go"
    assert proxy.get("/example.org/!acme/top-kit/@latest").json()["Version"] == "v1.0.0"
    assert proxy.get("/example.org/!acme/top-kit/@v/v1.1.0.mod").status == 200
    proxy.registries.index.files["/go/sumdb/sum.example.org/latest"] = b"a signed tree"
    assert proxy.get("/sumdb/sum.example.org/latest").body == b"a signed tree"
    proxy.layout = "maven"
    listing = proxy.listing().body
    assert b"<release>1.0.0</release>" in listing
    for name in ["sha1", "sha256", "sha512"]:
        assert proxy.get(f"{LISTINGS['maven']}.{name}").body.decode() == digest(name, listing)


def test_python_is_served_in_the_form_that_the_client_asks_for(site):
    proxy = Proxied(site, "pypi")
    for speaks_json in [True, False]:
        proxy.registries.python_speaks_json = speaks_json
        assert len(proxy.listing(Accept=f"text/html; q=0.1, {PYTHON_JSON}").json()["files"]) == 2
        assert (
            proxy.listing(Accept=f"text/html, {PYTHON_JSON}; q=0.1")
            .headers["Content-Type"]
            .startswith("text/html")
        )
    assert proxy.get("/simple/Top_Kit").status == 200
    assert "sandbox" in proxy.listing().headers["Content-Security-Policy"]
    proxy.registries.index.files["/pypi/pypi/top-kit/json"] = b'{"releases": {"1.1.0": []}}'
    assert proxy.get("/pypi/top-kit/json").status == 404


def trickle(request):
    request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    for _ in range(200):
        request.wfile.write(b" ")
        time.sleep(0.1)


def flood(request):
    request.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
    for _ in range(1_000):
        request.wfile.write(b" " * (1 << 20))


def cut_short(request):
    request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\nv1.1.0\n")


@EACH_LAYOUT
def test_a_bad_upstream_gives_a_clear_failure_and_never_a_listing(site, layout):
    proxy = Proxied(site, layout, 'anonymous = true\ntimeout = "1s"')
    here = f"/{layout}{LISTINGS[layout]}"
    cases = [
        (Reply(b"1.1.0", status=500), 502, "answered 500"),
        (Reply(b"1.1.0", {"WWW-Authenticate": "Basic"}, 401), 502, "token_file"),
        (Reply(status=429), 503, "try again"),
        (Reply(status=304), 502, "answered 304"),
        (Reply(b"1.1.0", status=206), 502, "answered 206"),
        (Reply(b'{"1.1.0"'), 502, "cannot be read"),
        (Reply(b"\xff1.1.0"), 502, "cannot be read"),
        (Reply(b"1.1.0", {"Content-Encoding": "gzip"}), 502, "cannot be read"),
        (Reply(headers={"Location": here}, status=302), 502, "redirects"),
        (Reply(headers={"Content-Length": 1 << 40}), 502, "longer than"),
        (cut_short, 502, "cannot reach"),
        (lambda _: None, 502, "cannot reach"),
    ]
    if layout == "npm":
        cases += [
            (flood, 502, "longer than"),
            (Reply(gzip.compress(bytes(1 << 20)) * 300, {"Content-Encoding": "gzip"}), 502, "longer than"),
        ]

    def assert_fails(reply, status, words):
        proxy.replace_listing(reply)
        answer = proxy.listing()
        assert (answer.status, words.encode() in answer.body) == (status, True), answer.body
        assert b"1.1.0" not in answer.body and "WWW-Authenticate" not in answer.headers

    for slow in [lambda _: time.sleep(3), trickle]:
        assert_fails(slow, 504, "too slow")
    # On a busy machine, so short a timeout could come before any of the other failures.
    site.write("server.toml", proxy.registries.config())
    assert "is complete" in reload(proxy.server)
    for case in cases:
        assert_fails(*case)
    proxy.replace_listing(Reply(status=404))
    assert proxy.listing().status == 404


def test_downloads_are_bounded_and_leave_nothing_behind(site):
    (site.folder / "spool").mkdir()
    proxy = Proxied(site, "npm", 'anonymous = true\nspool = "spool"\ndownload_max = "3MB"')
    path = "/npm/top-kit/-/top-kit-1.1.0.tgz"
    large = bytes(range(251)) * 11_000
    proxy.registries.index.files[path] = large
    assert proxy.download().body == large and proxy.download(Range="bytes=2000000-").body == large[2_000_000:]
    for reply, words in [
        (flood, b"download_max"),
        (large * 2, b"download_max"),
        (cut_short, b"cannot reach"),
    ]:
        proxy.registries.index.files[path] = reply
        answer = proxy.download()
        assert answer.status == 502 and words in answer.body
    assert list((site.folder / "spool").iterdir()) == []


def test_it_fetches_only_from_its_hosts_and_keeps_both_sides_credentials(site):
    site.write("upstream.token", "robot:its-secret")
    proxy = Proxied(site, "npm", 'token_file = "upstream.token"')
    index, storage, stranger = proxy.registries.index, proxy.registries.storage, Host()
    site.servers.append(stranger)
    token = site.token("dana", "fetch")
    mine = {"Authorization": f"Bearer {token}", "Cookie": "session=mine", "Npm_Otp": "123456"}
    path = "/npm/top-kit/-/top-kit-1.1.0.tgz"
    storage.files["/signed"] = stranger.files["/signed"] = b"bytes"
    index.files[path] = Reply(
        headers={"Location": f"{storage.url}/signed?key=1", "Set-Cookie": "theirs=1"}, status=302
    )
    answer = proxy.download(**mine)
    assert answer.body == b"bytes" and "Set-Cookie" not in answer.headers
    index.files[path] = Reply(headers={"Location": f"{stranger.url}/signed?key=1"}, status=302)
    answer = proxy.download(**mine)
    assert answer.status == 502 and stranger.url.encode() in answer.body and b"key=1" not in answer.body

    # A listing may point anywhere too.
    for host, status in [(storage, 200), (stranger, 502)]:
        proxy.replace_listing(
            json.dumps({"versions": {"2.0.0": {"dist": {"tarball": f"{host.url}/signed"}}}}).encode()
        )
        assert host.url.encode() not in proxy.listing(**mine).body
        assert proxy.download("2.0.0", **mine).status == status
    assert stranger.seen == []

    for method, route in [
        ("GET", "/-/whoami"),
        ("GET", "/-/npm/v1/tokens"),
        ("PUT", "/top-kit"),
        ("POST", "/-/v1/search"),
        ("PUT", "/-/package/top-kit/dist-tags/next"),
    ]:
        assert proxy.get(route, method, **mine).status == 405
    for route in ["/../cargo/config.json", "//other/x", "/top-kit/-/%2e%2e/x", "/top-kit/x/y/z"]:
        assert proxy.get(route, **mine).status == 404
    own = "Basic " + base64.b64encode(b"robot:its-secret").decode()
    assert {headers["authorization"] for *_, headers in index.seen} == {own}
    assert {method for method, *_ in index.seen} == {"GET"} and all(
        path.startswith("/npm/top-kit") for _, path, _ in index.seen
    )
    assert not any({"authorization", "cookie", "npm-otp"} & set(headers) for *_, headers in storage.seen)
    assert not any({"cookie", "npm-otp"} & set(headers) for *_, headers in index.seen)
    assert "its-secret" not in proxy.server.log.read_text()


def test_the_role_fetch_opens_only_proxies(site):
    proxy = Proxied(site, "npm", "")
    fetching, auditing = site.token("dana", "fetch"), site.token("eli", "audit", "decide")
    assert (proxy.listing().status, proxy.listing(Authorization=f"Bearer {auditing}").status) == (401, 403)
    for login in [f"any:{fetching}", f"{fetching}:"]:
        assert proxy.listing(Authorization="Basic " + base64.b64encode(login.encode()).decode()).status == 200
    for path in ["/api/v1/head", "/metrics", "/events", "/v1/gardens", "/v1/facts", "/admin/world_diffs"]:
        assert proxy.server.fetch("GET", path, token=fetching).status == 403, path
    assert proxy.server.fetch("GET", "/search", token=fetching).status != 200
    site.run("token", "revoke", "dana")
    assert proxy.listing(Authorization=f"Bearer {fetching}").status == 401


def test_without_a_fresh_head_nothing_is_listed_or_sent(site):
    source = serve(site.init(POLICY))
    registries = Registries(site)
    registries.publish("npm", "top-kit", "1.0.0")
    edge = follow(site, source.url, source.token, config=registries.config())

    def statuses():
        return {
            edge.server.fetch("GET", f"/proxy/npm{path}").status
            for path in ["/top-kit", DOWNLOADS["npm"].format("1.0.0")]
        }

    assert statuses() == {200}
    source.server.kill()
    eventually(lambda: statuses() == {503})


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('upstream = "ftp://user:secret@mirror"', "upstream takes an address"),
        ('upstream = "http://a"\nhosts = ["*.example.org"]', "no wildcard"),
        ('upstream = "http://a"\nnew_for = "soon"', "new_for"),
        ('upstream = "http://a"\ndownload_max = "much"', "download_max must be a size"),
        ('upstream = "http://a"\ntoken_file = "missing"', "missing"),
        ('upstream = "http://a"\nanonymus = true', "anonymus"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(site, setting, words):
    site.write("server.toml", f'[proxies.npm]\nlayout = "npm"\n{setting}\n')
    said = site.run("proxies", "--config", "server.toml", expect=2).stderr
    assert words in said and "secret" not in said


def test_an_upstream_that_is_down_is_named(site):
    config = f'[proxies.npm]\nlayout = "npm"\nupstream = "http://robot:secret@127.0.0.1:{free_port()}"\nanonymous = true\n'
    answer = site.init().serve(config=config).fetch("GET", "/proxy/npm/top-kit")
    assert (
        answer.status == 502 and b"cannot reach the upstream" in answer.body and b"secret" not in answer.body
    )


@pytest.mark.parametrize("layout", ["go", "maven"])
def test_a_gate_reads_the_same_paths(site, layout):
    server = site.init().serve(config=f'[gates.g]\nproxy = "envoy"\nlayout = "{layout}"\n')
    token = site.token("proxy", "decide")
    site.issue(subject(layout, "top-kit", "1.1.0"))
    paths = [LISTINGS[layout], DOWNLOADS[layout].format("1.0.0"), DOWNLOADS[layout].format("1.1.0"), "/other"]
    assert [server.fetch("GET", f"/gate/g{path}", token=token).status for path in paths] == [
        200,
        200,
        403,
        403,
    ]


def test_a_go_module_is_served_only_under_an_exact_version(site):
    proxy = Proxied(site, "go")
    for name in ["master", "0123456789ab", "v1.1", "v1.1.0+x"]:
        path = f"/example.org/!acme/top-kit/@v/{name}.zip"
        proxy.registries.index.files[f"/go{path}"] = proxy.files["1.1.0"]
        assert proxy.get(path).status == 404, name


def test_a_mirror_that_lists_another_name_for_its_files_and_compresses_unasked_works(site):
    proxy = Proxied(site, "npm")
    elsewhere = {"dist": {"tarball": f"http://127.0.0.1:{free_port()}/top-kit-1.1.0.tgz"}}
    proxy.replace_listing(json.dumps({"versions": {"1.1.0": elsewhere}}).encode())
    assert proxy.offered() == ["1.1.0"] and proxy.download().body == proxy.files["1.1.0"]
    proxy.registries.index.files["/npm/-/v1/search"] = Reply(
        gzip.compress(b"{}"), {"Content-Encoding": "gzip"}
    )
    assert proxy.get("/-/v1/search?text=a").body == b"{}"
