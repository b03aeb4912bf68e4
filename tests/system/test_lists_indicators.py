"""Lists as security teams publish them: what is taken, what is left aside, and what is asked about."""

import hashlib
import json
import pathlib

import pytest
from harness import Site
from test_lists_reading import SAVED

CASES = pathlib.Path(__file__).parent / "lists/cases"
A, B, C, D = (f"sha256:{hashlib.sha256(text).hexdigest()}" for text in (b"a", b"b", b"c", b"d"))
MD5 = hashlib.md5(b"a").hexdigest()
FEN, UI = "pkg:npm/quillfen@1.2.3", "pkg:npm/%40fen/ui@2.0.1"
NPM = ("--ecosystem", "npm")
# Each file's options, what it quarantines, and how many of its rows are left aside.
EXPECTED = {
    "markdown/list.md": (NPM, [FEN, "pkg:npm/quillfen@1.2.4"], 0),
    "bare-packages/at.txt": (NPM, [FEN, UI], 0),
    "bare-packages/colon.txt": (NPM, [FEN, UI, "pkg:pypi/inkwell@3.0"], 0),
    "bracketed-versions/list.csv": ((), [FEN, UI, "pkg:npm/%40fen/ui@2.0.2"], 0),
    "json-lists/manifest.json": (NPM, ["pkg:npm/quillfen", "pkg:npm/inkwell@1.2.3"], 0),
    "json-lists/packages.json": (NPM, [FEN], 0),
    "json-lists/misp.json": ((), [B], 0),
    "json-lists/stix.json": ((), [A], 0),
    "mixed-indicators/data.csv": ((), [B], 1),
    "mixed-indicators/feed.csv": ((), [C], 0),
    "mixed-indicators/report.txt": ((), [D.removeprefix("sha256:")], 1),
    "mixed-indicators/typed.csv": ((), [FEN, A], 1),
    "osv-ecosystems/a.json": ((), ["pkg:deb/debian/fenzip@5.6.0"], 0),
    "osv-ecosystems/b.json": ((), ["pkg:composer/fenworks/lang@1.2.3"], 0),
    "osv-yaml/feed/TEST-1.yaml": ((), ["pkg:pypi/quillfen@1.2.3"], 0),
}


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("empty")).init()


def tried(site, path, *options, expect=0):
    return site.run("--key", "ana", "import", path, "--reason", "r", "--dry-run", *options, expect=expect)


def outcome(site, name, content, *options):
    """What would be quarantined, how many rows are left aside, and how many are unresolved."""
    path = site.write(name, content if isinstance(content, (str, bytes)) else json.dumps(content, indent=1))
    names = [
        line.split()[-1]
        for line in tried(site, path, *options).stdout.splitlines()
        if line.startswith("would")
    ]
    answer = json.loads(tried(site, path, "--json", *options).stdout)
    return names, answer["left_aside"], len(answer["unresolved"])


@pytest.mark.parametrize("file", EXPECTED)
def test_each_case_gives_the_same_however_it_is_saved(empty, file):
    options, names, aside = EXPECTED[file]
    for way, save in SAVED.items():
        if way == "spaces-and-gaps" and file.endswith(".yaml"):
            tried(empty, empty.write("shifted.yaml", save((CASES / file).read_text())), expect=2)
            continue
        assert outcome(empty, f"{way}/{file}", save((CASES / file).read_text()), *options) == (
            names,
            aside,
            0,
        ), way


def test_what_is_plainly_something_else_is_counted(empty):
    others = [
        MD5,
        f"MD5: {MD5}",
        f"{MD5}  setup.exe",
        "192.0.2.7",
        "192.0.2.7:8080",
        "2001:db8::1",
        "bad[.]io",
        "evil.com",
        "hxxps://x[.]example/a",
        "https://x.example/a",
        "CVE-2026-1",
    ]
    assert outcome(empty, "mixed.txt", "\n".join([*others, f"SHA-256: {A[7:]}"])) == ([A], len(others), 0)
    sections = f"npm packages:\n- quillfen (v1.2.3)\nPyPI:\ninkwell 3.0, 3.1\nC2 servers:\nbad.io\nCertificate fingerprints:\n{B[7:]}\n"
    assert outcome(empty, "sections.txt", sections) == (
        ["pkg:npm/quillfen@v1.2.3", "pkg:pypi/inkwell@3.0", "pkg:pypi/inkwell@3.1"],
        2,
        0,
    )
    table = f"category,type,value,to_ids\nx,sha256,{A[7:]},1\nx,sha256,{B[7:]},0\nx,sha3-256,{C[7:]},1\nx,md5,{MD5},1\nx,named pipe,abc,1\n"
    assert outcome(empty, "misp.csv", table) == ([A], 4, 0)
    [gap] = empty.json("check", "--from", "mixed.txt")["unchecked"]
    assert "neither SHA-256 nor BLAKE3: 3" in gap["message"]


@pytest.mark.parametrize(
    ("name", "text", "options", "asked"),
    [
        ("a.txt", "quillfen@1.2.3\n", (), "--ecosystem"),
        ("a.txt", "quillfen\n", NPM, "bad row"),
        ("a.txt", "a@1.0.0\nlodash.net\n", NPM, "bad row"),
        ("a.txt", "quillfen@1.2\n", NPM, "not one exact"),
        ("a.txt", "a@1.0.0\nFixed packages:\na@1.0.1\n", NPM, "bad row"),
        ("a.txt", f"Hashes:\n{A}\nDomains:\nbad.example\n{B[7:]}\n", (), "stands among"),
        ("a.txt", f"{A}\n{A[7:-1]}\n", (), "bad row"),
        ("a.txt", f"{A}\nhttps://www.npmjs.example/package/quillfen\n", (), "bad row"),
        ("a.txt", f"{MD5}\n", (), "would match no file"),
        ("a.csv", f"type,indicator\ndomain,x.example\nknown tool,{A[7:]}\n", (), "--column type="),
        ("a.csv", "scope,name,version\nctrl,tinycolor,4.1.1\n", NPM, "--column namespace="),
        ("a.csv", f"name,sha256\nbundle.js,{A}\n", NPM, "may be a file's name"),
        ("a.csv", "type,indicator\ndomain,x.example\nhelm chart,kit:1.2.3\n", (), "--column type="),
        ("a.txt", f"{A}\nSHA256 hashes of the token stealer:\n{B}\n", (), "bad row"),
        ("a.txt", f"Hashes:\n{A}\nDomains:\nx.example\nBad packages\nlodash 4.17.21\n", NPM, "stands among"),
        ("a.json", '{"quillfen": null}', (), "--ecosystem"),
        ("a.json", '{"data": null}', NPM, "--format json"),
        ("a.txt", "Version 1.2.3\na@1.0.0\n", NPM, "may be a title"),
        ("a.txt", f"Hashes:\n{A}\nDomains:\nactor:bob\n", (), "stands among"),
        ("a.json", '{"a": ["1.0.0"], "b": null, "quillfen": []}', NPM, "write null"),
        ("a.json", '{"a": [1.10]}', ("--ecosystem", "pypi"), "no list of text"),
        ("a.json", '[{"name": "a", "version": 1.10}]', NPM, "as a number"),
        ("a.json", '[{"name": "a", "bad": {"version": "1.0.0"}}]', NPM, "--column version"),
        ("a.json", '{"first": [{"name": "a"}], "second": [{"name": "b"}]}', NPM, "--sheet"),
        ("a.md", "| Package | Patched version |\n|-|-|\n| a | 1.0.1 |\n", NPM, "--column version"),
        ("a.txt", f"{A}\n", ("--only", "malware"), "only OSV records"),
    ],
)
def test_in_doubt_it_asks(empty, name, text, options, asked):
    assert asked in tried(empty, empty.write(name, text), *options, expect=2).stderr


def test_brackets_are_a_range_or_a_question_and_never_a_list_of_versions(empty, site):
    site.init("", "--format", "1")
    interval = [site.write("a.csv", 'name,versions\ng:a,"[1.0, 2.0]"\n'), "--ecosystem", "maven"]
    nothing = [site.write("a.json", '[{"name": "a", "versions": []}]'), *NPM]
    for arguments in [interval, nothing]:
        assert "not one exact" in tried(site, *arguments, expect=2).stderr
    answer = json.loads(tried(empty, *interval, "--json").stdout)
    assert (answer["issued"], answer["ranges"]) == (1, 1)
    tried(empty, *nothing, expect=2)


def test_an_articles_tables_are_read_under_their_headings(empty):
    table = "| Package | Version |\n|---|---|\n"
    article = (
        f"# Incident\nIt began with first@1.0.0.\n## npm\n{table}| [`a`](https://x.example) | `1.0.0`<br>1.0.1 |\n| ~~b~~ | 1.0.0 |\n\n"
        f"## Affected PyPI packages\nPackage | Version\n--- | ---\n**c\\_d** | 2.0\n\n## Not affected\n{table}| e | 1.0.0 |\n"
    )
    assert outcome(empty, "a.md", article) == (
        ["pkg:npm/a@1.0.0", "pkg:npm/a@1.0.1", "pkg:pypi/c-d@2.0"],
        0,
        3,
    )
    assert outcome(empty, "a.md", article, "--sheet", "not affected", *NPM) == (["pkg:npm/e@1.0.0"], 0, 0)


def test_json_lists_go_by_their_members(empty):
    lists = {
        "npm": {"a": ["1.0.0"]},
        "pypi": ["b@1.0"],
        "sha256": [A[7:]],
        "domains": ["x.io"],
        "safe_packages": ["c@1.0.0"],
        "updated": "today",
    }
    assert outcome(empty, "a.json", lists) == (["pkg:npm/a@1.0.0", "pkg:pypi/b@1.0", A], 1, 1)
    manifest = dict.fromkeys(
        ["id", "modified", "objects", "dependencies", *(f"p{number}" for number in range(300))]
    )
    assert (
        json.loads(tried(empty, empty.write("a.json", json.dumps(manifest)), "--json", *NPM).stdout)["issued"]
        == 304
    )


def test_stix_gives_only_files_that_are_harmful_by_themselves(empty):
    def indicator(pattern, **more):
        return {"type": "indicator", "id": f"indicator--{len(pattern)}", "pattern": pattern} | more

    def file(digest):
        return f"file:hashes.'SHA-256' = '{digest[7:]}'"

    objects = [
        indicator(f"[{file(A)} OR file:hashes.MD5 = '{MD5}'] OR [url:value = 'a AND b']"),
        indicator(f"[file:hashes.MD5 = '{MD5}' AND {file(B)}]"),
        indicator(f"[{file(D)}] FOLLOWEDBY [domain-name:value = 'x.example']"),
        indicator(f"[{file(D)} AND file:name = 'moved.exe']"),
        indicator(f"[{file(D).replace(' = ', ' != ')}]"),
        indicator(f"[{file(D)}]", id="indicator--r", revoked=True),
        indicator(f"[{file(D)}]", id="indicator--r"),
        indicator(f"[{file(D)}]", valid_until="2020-01-01T00:00:00Z"),
        indicator(f"[{file(D)}]", indicator_types=["benign"]),
        indicator("[domain-name:value = 'x.example']"),
        {"type": "malware", "sample_refs": ["file--c"]},
        *(
            {"type": "file", "id": f"file--{name}", "hashes": {"SHA-256": digest[7:]}}
            for name, digest in [("c", C), ("d", D), ("a", A)]
        ),
    ]
    assert outcome(empty, "a.json", {"type": "bundle", "objects": objects}) == ([A, B, C], 5, 4)


def test_misp_gives_only_what_is_meant_for_detection(empty):
    def attribute(digest, kind="sha256", **more):
        return {"type": kind, "value": "a.exe|" * ("|" in kind) + digest[7:], "to_ids": True} | more

    passed = [
        attribute(D, to_ids=False),
        attribute(D, deleted=True),
        attribute(D, "x509-fingerprint-sha256"),
        attribute(D, "authentihash"),
    ]
    objects = [
        {"Attribute": [attribute(A, "filename|sha256")]},
        {"deleted": True, "Attribute": [attribute(D)]},
    ]
    event = {"Attribute": [attribute(B), *passed], "Object": objects, "ShadowAttribute": [attribute(D)]}
    for export in [{"Event": event}, [{"Event": event}], {"response": [{"Event": event}]}]:
        assert outcome(empty, "a.json", export) == ([A, B], 4, 0)


def test_each_of_osvs_ecosystems_has_the_name_that_a_bill_of_materials_gives_it(site):
    names = {
        "Ubuntu:Pro:22.04:LTS": ("xz", "deb/ubuntu/xz@1.2.3?distro=jammy"),
        "Alpine:v3.20": ("xz", "apk/alpine/xz@1.2.3"),
        "Red Hat:enterprise_linux:9": ("xz", "rpm/redhat/xz@1.2.3"),
        "GitHub Actions": ("Acme/Tool", "github/acme/tool@v1.2.3"),
        "SwiftURL": ("https://git.example/acme/kit.git", "swift/git.example/acme/kit@1.2.3"),
        "VSCode:https://vsx.example": ("acme.kit", "vscode-extension/acme/kit@1.2.3"),
    } | {
        name: ("kit", f"{name.lower().removesuffix('center')}/kit@1.2.3")
        for name in ["Pub", "Hex", "Hackage", "CRAN", "ConanCenter", "Bitnami", "opam"]
    }
    affected = [
        {"package": {"ecosystem": ecosystem, "name": name}, "versions": ["1.2.3"]}
        for ecosystem, (name, _) in names.items()
    ]
    unfixed = {
        "package": {"ecosystem": "Debian:11", "name": "libc"},
        "ranges": [{"type": "ECOSYSTEM", "events": [{"introduced": "0"}]}],
    }
    record = site.write(
        "a.json",
        json.dumps({"id": "T-1", "modified": "2026-01-01T00:00:00Z", "affected": [*affected, unfixed]}),
    )
    answer = site.init().json("--key", "ana", "import", record, "--reason", "r")
    assert answer["issued"] == len(names) and "only one release" in answer["unresolved"][0]["message"]
    assert not any(
        each["allowed"]
        for each in site.json("check", *(f"pkg:{url}" for _, url in names.values()), expect=1)["decisions"]
    )


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "a.csv",
            "Ecosystem,Namespace,Name,Version\nnpm,@fen,ui,2.0.1\nnpm,,quillfen,1.2.3\nmaven,org.a,b,1\n",
            ([UI, FEN, "pkg:maven/org.a/b@1"], 0, 0),
        ),
        ("a.txt", f"{FEN} # domain: x.example\n{A[7:]}  url: y\n", ([FEN, A[7:]], 0, 0)),
        ("a.csv", f"hash,type\n{A},payload\n{B[7:]},loader\n", ([A, B[7:]], 0, 0)),
        ("a.csv", "name,version,scope\nquillfen,1.2.3,runtime\n", ([FEN], 0, 0)),
        (
            "a.csv",
            "type,indicator\ndocker image,acme/a:1.2\ngithub action,acme/b@v1\n",
            (["pkg:docker/acme/a@1.2", "pkg:github/acme/b@v1"], 0, 0),
        ),
        (
            "a.md",
            "## PyPI\nThese were compromised:\nname|version\n-|-\na|1.0.0\n## Fixed\n### npm\nTake these:\nname|version\n-|-\nb|1.0.0\n",
            (["pkg:pypi/a@1.0.0"], 0, 1),
        ),
        ("a.txt", "npm packages:\nquillfen@1.2.3\n# PyPI\na@1.0.0\n", ([FEN, "pkg:pypi/a@1.0.0"], 0, 0)),
        (
            "a.json",
            {"ecosystem": "PyPI", "packages": ["a@1.0.0"], "iocs": {"sha256": [A]}},
            (["pkg:pypi/a@1.0.0"], 0, 1),
        ),
        (
            "a.json",
            {"host_iocs": [{"type": "sha256", "value": A[7:]}, {"type": "path", "value": "/x"}]},
            ([A], 1, 0),
        ),
        (
            "a.json",
            {
                "1": [{"ioc_value": A[7:], "ioc_type": "sha256_hash"}],
                "2": [{"ioc_value": "192.0.2.7:80", "ioc_type": "ip:port"}],
            },
            ([A], 1, 0),
        ),
        (
            "a.json",
            {"pattern": ["1.0.0"], "response": None},
            (["pkg:npm/pattern@1.0.0", "pkg:npm/response"], 0, 0),
        ),
    ],
)
def test_a_row_means_what_stands_around_it(empty, name, text, expected):
    assert outcome(empty, name, text, *NPM) == expected
